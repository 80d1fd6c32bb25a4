import { groupView } from '../controller/console/group-views.js';
import type { GroupView } from '../controller/console/views.js';
import { Picture } from '../controller/release/metrics/picture.js';
import { describeRollout } from '../core/lanes/rollout-state.js';
import { BASE } from '../core/lanes/tag.js';
import { GATEWAY_NAMESPACE } from '../core/store/gateways.js';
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
  const notes = lanes.flatMap(({ name, rollout }) => (rollout ? `\n${name}: ${rollout.message}` : []));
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
    const picture = await withExistingStore(store, (opened) => Picture.read(opened));
    const isShown = (name: string) => name === (namespace ?? name) && name !== GATEWAY_NAMESPACE;
    const groups = picture.groups.filter(({ metadata }) => isShown(metadata.namespace));
    const grouped = new Set(
      groups.flatMap(({ metadata, spec }) =>
        spec.services.flatMap((service) => picture.instancesOf(metadata.namespace, service)),
      ),
    );
    const others = picture.registered.filter((instance) => isShown(instance.namespace) && !grouped.has(instance));
    const views = groups.map((group) => groupView(group, picture));

    if (output === 'json') {
      const ungrouped = others.map((one) => ({ namespace: one.namespace, ...instanceRow(one), tag: one.tag || BASE }));
      console.log(JSON.stringify({ groups: views, ungrouped }, null, 2));
      return;
    }
    const parts = views.map(formatGroup);
    const rows = others.map((one) => ({ namespace: one.namespace, ...instanceRow(one) }));
    if (rows.length > 0) parts.push(`In no lane group\n\n${formatTable(rows)}`);
    console.log(parts.join('\n\n') || 'The store has no lane groups and no instances.');
  },
});
