import { expect, test } from 'vitest';
import { injectorSettings } from '../test/support/injector-settings.js';
import { injectPod } from './inject-pod.js';

function inject(resources, { annotations = {}, limits = [], spec = {} } = {}) {
  const original = {
    metadata: { labels: { app: 'b' }, annotations: { 'lanemesh.io/propagate': 'node', ...annotations } },
    spec: { containers: [{ name: 'app', resources }], ...spec },
  };
  const where = { namespace: 'shop', limitRanges: [{ spec: { limits } }] };
  const { pod, warnings } = injectPod(original, where, injectorSettings);
  const [agent, capture, sidecar] = pod.spec.initContainers.slice(-3).map((container) => container.resources);
  expect([agent, capture]).toEqual([sidecar, sidecar]);
  const { requests = {}, limits: upTo = {} } = sidecar;
  const range = (name) => `${requests[name] ?? 'none'} to ${upTo[name] ?? 'none'}`;
  return { pod, warnings, sizes: `${range('cpu')}, ${range('memory')}` };
}

const guaranteed = { requests: { cpu: '500m', memory: '1Gi' }, limits: { cpu: 0.5, memory: '1024Mi' } };
const limited = { requests: { cpu: '100m', memory: '128Mi' }, limits: { cpu: '400m', memory: '256Mi' } };

test.each([
  ['BestEffort', undefined, 'none to none, none to none'],
  ['BestEffort, by zeros', { requests: { cpu: '0' } }, 'none to none, none to none'],
  ['Burstable', { requests: { cpu: '1' } }, '50m to none, 64Mi to 512Mi'],
  ['Burstable, with a CPU limit', limited, '50m to 400m, 64Mi to 512Mi'],
  ['Burstable, with a large CPU limit', { limits: { cpu: 16 } }, '50m to 1000m, 64Mi to 512Mi'],
  ['Guaranteed', guaranteed, '250m to 250m, 256Mi to 256Mi'],
  ['Guaranteed, by limits alone', { limits: { cpu: 2, memory: '1e9' } }, '250m to 250m, 256Mi to 256Mi'],
])('the containers added to a pod that is %s', (_, resources, sizes) => {
  expect(inject(resources).sizes).toBe(sizes);
});

test("one init container without limits makes a pod Burstable, and the pod's own resources are shared", () => {
  expect(inject(guaranteed, { spec: { initContainers: [{ name: 'a' }] } }).sizes).toBe('50m to none, 64Mi to 512Mi');
  expect(inject(limited, { spec: { resources: guaranteed } }).sizes).toBe('0 to none, 0 to none');
});

test('annotations size the sidecar, but leave a Guaranteed pod so', () => {
  const annotations = { 'lanemesh.io/cpu-request': '2', 'lanemesh.io/memory-limit': '1G' };
  expect(inject(guaranteed, { annotations }).sizes).toBe('2 to 2, 1G to 1G');
  expect(inject(limited, { annotations }).sizes).toBe('2 to 2, 64Mi to 1G');
  expect(inject(undefined, { annotations }).sizes).toBe('2 to none, 64Mi to 1G');
});

test.each([
  [{ type: 'Container', min: { cpu: '100m', memory: '128Mi' } }, '100m to 400m, 128Mi to 512Mi'],
  [{ type: 'Container', max: { memory: '256Mi' } }, '50m to 400m, 64Mi to 256Mi'],
  [{ type: 'Container', maxLimitRequestRatio: { cpu: '4', memory: '2' } }, '63m to 250m, 128Mi to 256Mi'],
  [{ type: 'Pod', max: { cpu: '500m', memory: '400Mi' } }, '50m to 100m, 64Mi to 144Mi'],
  [{ type: 'PersistentVolumeClaim', max: { storage: '1Gi' } }, '50m to 400m, 64Mi to 512Mi'],
])('they keep within the LimitRange %j', (item, sizes) => {
  expect(inject(limited, { limits: [item] })).toMatchObject({ sizes, warnings: [] });
});

test('a LimitRange that leaves no room is named', () => {
  const { warnings } = inject(limited, { limits: [{ type: 'Pod', max: { memory: '256Mi' } }] });
  expect(warnings).toEqual([expect.stringContaining('a LimitRange leaves the sidecar less memory')]);
});

test("the autoscaler may evict Lanemesh's volumes, and of the pod's own only those that it could before", () => {
  const key = 'cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes';
  const volumes = ['cache', 'data'].map((name) => ({ name, emptyDir: {} }));
  const { pod } = inject(undefined, { annotations: { [key]: 'cache' }, spec: { volumes } });
  expect(pod.metadata.annotations[key]).toBe('cache,lanemesh-agent,lanemesh-state');
});
