import { setMaxListeners } from 'node:events';
import { PassThrough } from 'node:stream';
import { StoreMirror } from '../../controller/release/store-mirror.js';
import { Publisher } from '../../controller/operator/publisher.js';
import { setLogLevel } from '../../core/log.js';
import { openStore } from '../../core/store/open-store.js';

setLogLevel('error');

const pluralOf = ({ kind }) => `${kind.toLowerCase()}s`;

/**
 * The controller's real publisher, between a real store and a mock API server that holds `objects`. It gives a function
 * that finds the status last written to one of them.
 */
export async function publishCluster(scope, storeUrl, objects) {
  const statuses = new Map();
  const api = {
    async get(path) {
      const items = objects.filter((object) => path.includes(`/${pluralOf(object)}?`));
      return { kind: 'List', metadata: { resourceVersion: '1' }, items: structuredClone(items) };
    },
    open: async () => new PassThrough(),
    async patch(path, { status }) {
      const [plural, name] = path.split('/').slice(-3);
      statuses.set(`${plural}/${name}`, status);
    },
  };
  const store = await openStore(storeUrl);
  scope.defer(() => store.close());
  const mirror = new StoreMirror();
  await store.watch(mirror);
  mirror.markComplete();
  const term = new AbortController();
  setMaxListeners(0, term.signal);
  scope.defer(() => term.abort());
  new Publisher({ api, events: { record: async () => undefined }, store, mirror }, term.signal);

  return (kind, name) => {
    const status = statuses.get(`${pluralOf({ kind })}/${name}`);
    return status && { ...status, ready: status.conditions.find(({ type }) => type === 'Ready') };
  };
}
