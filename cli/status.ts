import { meshStatus } from '../controller/release/status.js';
import type { GroupView } from '../controller/release/reports.js';
import { StoreMirror } from '../controller/release/store-mirror.js';
import { describeRollout } from '../core/lanes/rollout-state.js';
import { BASE } from '../core/lanes/tag.js';
import { defineCommand, storeFlag } from './command.js';
import { oneOf, optional, required, text } from './flags.js';
import { formatTable, instanceRow } from './resource-tables.js';
import type { Row } from './resource-tables.js';
import { withExistingStore } from './with-store.js';

function formatGroup({ namespace, name, services, lanes }: GroupView): string {
  const laneRows = lanes.map((lane) => {
    const { tag, enabled, ratio, instances } = lane;
    return {
      lane: lane.name,
      tag,
      enabled,
      ratio: `${ratio}%`,
      instances,
      rollout: describeRollout(lane.spec, lane.rollout),
    };
  });
  const notes: string[] = [];
  for (const lane of lanes) {
    if (lane.switchedOff) notes.push(`\n${lane.name} ${lane.switchedOff}`);
    if (lane.rollout) notes.push(`\n${lane.name}: ${lane.rollout.message}`);
    if (lane.problem) notes.push(`\n${lane.name} ${lane.problem}`);
  }
  const instanceRows = services.flatMap<Row>(({ name: service, instances }) =>
    instances.length === 0
      ? { service, tag: '', address: 'no instance', healthy: '', sidecar: '' }
      : instances.map(({ tag, address, healthy, sidecar }) => ({ service, tag, address, healthy, sidecar })),
  );
  const laneTable = lanes.length > 0 ? formatTable(laneRows) + notes.join('') : 'It has no lanes.';
  return [`Lane group ${name}, in namespace ${namespace}`, laneTable, formatTable(instanceRows)].join('\n\n');
}

export const command = defineCommand({
  flags: {
    output: required(oneOf(['table', 'json']), 'the format', { short: 'o', default: 'table' }),
    namespace: optional(text('NAME'), 'only this namespace', { short: 'n' }),
    store: storeFlag,
  },
  async run({ output, namespace, store }) {
    const mirror = await withExistingStore(store, (opened) => StoreMirror.read(opened));
    const { groups, ungrouped: others } = meshStatus(mirror, namespace);

    if (output === 'json') {
      const ungrouped = others.map((one) => ({ namespace: one.namespace, ...instanceRow(one), tag: one.tag || BASE }));
      console.log(JSON.stringify({ groups, ungrouped }, null, 2));
      return;
    }
    const parts = groups.map(formatGroup);
    const rows = others.map((one) => ({ namespace: one.namespace, ...instanceRow(one) }));
    if (rows.length > 0) parts.push(`In no lane group\n\n${formatTable(rows)}`);
    console.log(parts.join('\n\n') || 'The store has no lane groups and no instances.');
  },
});
