import { stringify } from 'yaml';
import { StoreMirror } from '../controller/release/store-mirror.js';
import { formatAddress } from '../core/address.js';
import { asWritten } from '../core/lanes/lane-switch.js';
import { notFound, resourceKey } from '../core/lanes/resource-key.js';
import { resourceKinds } from '../core/lanes/resources.js';
import type { Resource } from '../core/lanes/resources.js';
import type { Instance, Store } from '../core/store/store.js';
import { UserError } from '../core/user-error.js';
import { defineCommand, storeFlag } from './command.js';
import { oneOf, required, toggle } from './flags.js';
import { namespaceFlag } from './resource-files.js';
import { parseSelections } from './resource-names.js';
import { formatTable, instanceRow, resourceRow } from './resource-tables.js';
import type { Row } from './resource-tables.js';
import { withExistingStore } from './with-store.js';

type Selection = { kind: Resource['kind'] | 'Instance'; name?: string };

interface Listing {
  /** For `-o yaml` and `-o json`. */
  data: unknown;
  tables: Row[][];
}

const sortedBy = <Item>(items: Item[], key: (item: Item) => string) =>
  items.sort((a, b) => key(a).localeCompare(key(b), 'en', { numeric: true }));

/** Here and below, an undefined `namespace` is all of them. */
async function listResources(store: Store, selections: Selection[], namespace: string | undefined): Promise<Listing> {
  const written = (await store.read('resources')).map((one) => (one.kind === 'Lane' ? asWritten(one) : one));
  const stored = sortedBy(written, resourceKey);
  const visible = stored.filter(({ metadata }) => metadata.namespace === (namespace ?? metadata.namespace));
  const isSelected = (one: Resource, { kind, name = one.metadata.name }: Selection) =>
    one.kind === kind && one.metadata.name === name;
  const selected = selections.flatMap(({ kind, name }) => {
    // A name that was asked for in several kinds need only be found in one.
    const exists = selections.some((other) => other.name === name && visible.some((one) => isSelected(one, other)));
    if (name !== undefined && !exists) throw new UserError(notFound(kind, name, namespace, stored));
    return visible.filter((one) => isSelected(one, { kind, name }));
  });
  const items = [...new Set(selected)];
  const row = (item: Resource) => ({ ...(!namespace && { namespace: item.metadata.namespace }), ...resourceRow(item) });
  // Kubernetes would refuse `managedBy`, which only the store knows.
  const manifests = items.map(({ apiVersion, kind, metadata: { managedBy, ...metadata }, spec }) => {
    return { apiVersion, kind, metadata, spec };
  });
  const single = selected.length === 1 && selections.length === 1 && selections[0]!.name !== undefined;
  return {
    data: single ? manifests[0] : { apiVersion: 'v1', kind: 'List', items: manifests },
    tables: resourceKinds.map((kind) => items.filter((item) => item.kind === kind).map(row)),
  };
}

const sameName = (a: string, b: string | undefined) => a.toLowerCase() === b?.toLowerCase();

async function listInstances(store: Store, selections: Selection[], namespace: string | undefined): Promise<Listing> {
  const isSelected = (one: Instance) =>
    one.namespace === (namespace ?? one.namespace) &&
    selections.some(({ name = one.service }) => [one.service, one.sharedName].some((own) => sameName(name, own)));
  const instances = sortedBy(
    (await StoreMirror.readInstances(store)).filter(isSelected),
    (one) => `${one.namespace} ${one.service} ${one.tag} ${formatAddress(one)}`,
  );
  const row = (one: Instance) => ({ ...(!namespace && { namespace: one.namespace }), ...instanceRow(one) });
  // A sidecar's id is how callers show that they read the store, so it stays out of output that gets pasted around.
  const data = instances.map(({ sidecar, ...one }) => ({ ...one, sidecar: sidecar && { admin: sidecar.admin } }));
  return { data, tables: [instances.map(row)] };
}

export const command = defineCommand({
  flags: {
    output: required(oneOf(['table', 'yaml', 'json']), 'the format', { short: 'o', default: 'table' }),
    namespace: namespaceFlag,
    'all-namespaces': toggle('list every namespace', { short: 'A' }),
    store: storeFlag,
  },
  operands: '[all | lanegroups | lanes | plugins | instances] [NAME...]',
  async run(flags, [what = 'all', ...names]) {
    const kinds: Selection['kind'][] = [...resourceKinds, 'Instance'];
    const selections = parseSelections([what === 'all' ? resourceKinds.join() : what, ...names], kinds);
    const ofInstances = selections.filter(({ kind }) => kind === 'Instance').length;
    if (ofInstances > 0 && ofInstances < selections.length) throw new UserError('get instances and resources apart');
    const namespace = flags['all-namespaces'] ? undefined : (flags.namespace ?? 'default');
    const list = ofInstances > 0 ? listInstances : listResources;
    const { data, tables } = await withExistingStore(flags.store, (store) => list(store, selections, namespace));

    if (flags.output === 'json') console.log(JSON.stringify(data, null, 2));
    // kubectl reads YAML 1.1, so text such as `on` is quoted for it too.
    else if (flags.output === 'yaml') process.stdout.write(stringify(data, { compat: 'yaml-1.1', lineWidth: 0 }));
    else if (tables.flat().length === 0) {
      console.error(`Nothing found${namespace ? ` in namespace ${namespace}` : ''}.`);
    } else {
      console.log(
        tables
          .filter((rows) => rows.length > 0)
          .map(formatTable)
          .join('\n\n'),
      );
    }
  },
});
