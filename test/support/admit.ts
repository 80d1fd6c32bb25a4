import { admitPod } from '../../injector/admit-pod.js';
import { injectorSettings } from './injector-settings.js';

/** The pod as the API server has it once it has applied the webhook's patch. */
export async function admit(object, settings = injectorSettings) {
  const api = { get: () => Promise.resolve({ items: [] }) };
  const { patch } = await admitPod(settings, api)({ uid: '1', operation: 'CREATE', namespace: 'shop', object });
  const pod = structuredClone(object);
  for (const { op, path, value } of structuredClone(patch)) {
    const keys = path.split('/').map((key) => key.replaceAll('~1', '/'));
    const last = keys.pop();
    const parent = keys.slice(1).reduce((outer, key) => outer[key], pod);
    if (op === 'remove') delete parent[last];
    else if (op === 'add' && Array.isArray(parent)) parent.splice(Number(last), 0, value);
    else parent[last] = value;
  }
  return pod;
}
