// Pods as people wrote them for MSE.
import { expect, test } from 'vitest';
import { trimPod } from '../controller/operator/cluster-objects.js';
import { endpointOf } from '../controller/operator/selected-pods.js';
import { injectorSettings } from '../test/support/injector-settings.js';
import { injectPod } from './inject-pod.js';
import { flagIn } from './own-container.js';
import { findSidecar } from './sidecar-container.js';

const TAG = 'alicloud.service.tag';

function podOf({ labels = {}, annotations = {}, container = {}, spec = {} }) {
  return {
    metadata: { name: 'cart-1', labels: { app: 'cart-gray', ...labels }, annotations },
    spec: { containers: [{ name: 'app', ports: [{ containerPort: 8080 }], ...container }], ...spec },
    status: { podIPs: [{ ip: '10.0.0.1' }] },
  };
}

function inject(given, settings = {}) {
  const { pod, warnings } = injectPod(podOf(given), { namespace: 'shop' }, { ...injectorSettings, ...settings });
  const sidecar = findSidecar(pod.spec);
  const hasAgent = pod.spec.initContainers?.some(({ name }) => name === 'lanemesh-agent') ?? false;
  return { pod, warnings, sidecar, hasAgent, flag: (name) => flagIn(sidecar, name) };
}

/** What the controller tells callers of a pod. */
const published = (pod) => endpointOf({ pod: trimPod(pod), host: '10.0.0.1', ready: true, listed: {} }, {});
const variables = (values) => ({ env: Object.entries(values).map(([name, value]) => ({ name, value })) });

test.each([
  { annotations: { [TAG]: 'gray' } },
  { labels: { [TAG]: '' }, annotations: { [TAG]: ' gray\n' } },
  { container: variables({ MSE_ALICLOUD_SERVICE_TAG: 'gray' }) },
  { container: variables({ JAVA_OPTS: `-Xmx1g -D${TAG}=gray -Dx=y` }) },
  { container: { command: ['sh', '-c', `exec java -D${TAG}="gray" -jar app.jar`] } },
  { container: { ...variables({ TRACK: 'gray' }), args: [`-D${TAG}=$(TRACK)`] } },
  { container: { ...variables({ JAVA_TOOL_OPTIONS: `-D${TAG}=blue` }), args: [`-D${TAG}=gray`] } },
])('%j is gray, with a sidecar or without', (given) => {
  const { pod, flag, warnings } = inject(given);
  expect([flag('tag'), warnings]).toEqual(['gray', []]);
  expect(pod.metadata.labels[TAG]).toBe(given.labels?.[TAG]);
  for (const seen of [podOf(given), pod]) expect(published(seen)).toMatchObject({ tag: 'gray' });
  expect(injectPod(pod, { namespace: 'shop' }, injectorSettings).pod).toBe(pod);
});

test('annotations name the service and ask for the agent, or opt out', () => {
  const annotations = { msePilotCreateAppName: 'cart', msePilotAutoEnable: 'on' };
  const { flag, hasAgent } = inject({ annotations });
  expect([flag('service'), flag('program'), hasAgent]).toEqual(['cart', '', true]);
  expect(published(podOf({ annotations })).service).toBe('cart');
  expect(inject({ annotations: { msePilotAutoEnable: 'off' } }).sidecar).toBeUndefined();
});

test('when two places disagree the pod is not base, and the doctor is told', () => {
  const given = { labels: { [TAG]: 'base' }, container: variables({ MSE_ALICLOUD_SERVICE_TAG: 'gray' }) };
  const conflict = 'MSE_ALICLOUD_SERVICE_TAG says gray, and its label says base';
  const { flag, warnings } = inject(given);
  expect([flag('tag'), flag('tag-conflict')]).toEqual(['gray', conflict]);
  expect(warnings).toEqual([expect.stringContaining(conflict)]);
  expect(published(podOf(given))).toMatchObject({ tag: 'gray', tagConflict: conflict });
});

test('a tag that only the container can know gets a warning', () => {
  const { flag, warnings } = inject({ container: { args: [`-D${TAG}=\${TRACK}`] } });
  expect([flag('tag'), warnings]).toEqual(['', [expect.stringContaining('only its container can know')]]);
});

test('beside MSE its label brings no agent and keeps no sidecar away, and its agent is warned of', () => {
  const on = inject({ labels: { msePilotAutoEnable: 'on' } }, { besideMse: true });
  expect([on.hasAgent, on.warnings]).toEqual([false, [expect.stringContaining("MSE's or ARMS's Java agent")]]);
  const off = inject({ labels: { msePilotAutoEnable: 'off' } }, { besideMse: true });
  expect([off.flag('service'), off.warnings]).toEqual(['cart-gray', []]);
});

test.each([
  ['SkyWalking', { container: variables({ JAVA_TOOL_OPTIONS: '-javaagent:/sky/agent/skywalking-agent.jar' }) }],
  ['Datadog', { container: { args: ['-javaagent:/opt/dd-java-agent.jar'] } }],
  ['Datadog', { spec: { initContainers: [{ name: 'datadog-lib-java-init' }] } }],
  ['MSE', { spec: { initContainers: [{ name: 'one-pilot-initcontainer' }] } }],
])("%s's agent beside OpenTelemetry's gets a warning", (vendor, given) => {
  const { warnings } = inject({ ...given, annotations: { 'lanemesh.io/propagate': 'java' } });
  expect(warnings).toEqual([expect.stringContaining(`the pod has ${vendor}'s`)]);
  expect(inject(given).warnings).toHaveLength(vendor === 'MSE' ? 1 : 0);
});
