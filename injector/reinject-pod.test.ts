import { expect, test } from 'vitest';
import { admit } from '../test/support/admit.js';
import { injectorSettings } from '../test/support/injector-settings.js';
import { injectPod } from './inject-pod.js';

const given = () => ({
  metadata: { labels: { app: 'b', 'alicloud.service.tag': 'gray', msePilotAutoEnable: 'on' } },
  spec: {
    containers: [
      {
        name: 'app',
        ports: [{ name: 'http', containerPort: 8080 }],
        livenessProbe: { httpGet: { port: 'http', path: '/alive?$(A)' } },
        readinessProbe: { tcpSocket: { port: 8080 } },
      },
    ],
  },
});

function otherWebhook(pod) {
  pod.spec.initContainers = [...(pod.spec.initContainers ?? []), { name: 'fetch-secrets' }];
  pod.spec.containers.push({
    name: 'login',
    ports: [{ name: 'http-login', containerPort: 4180 }],
    livenessProbe: { tcpSocket: { port: 4180 } },
    readinessProbe: { httpGet: { port: 4180 } },
  });
  return pod;
}

test.each([false, true])('the order of the webhooks makes no difference, with classic %s', async (classic) => {
  const settings = { ...injectorSettings, classic };
  const last = await admit(otherWebhook(given()), settings);
  const reinvoked = await admit(otherWebhook(await admit(given(), settings)), settings);
  expect(reinvoked).toEqual(last);
  expect(await admit(reinvoked, settings)).toEqual(last);
});

test('a port that only a probe gave away is still the one that is registered', async () => {
  const pod = given();
  pod.spec.containers[0] = { name: 'app', livenessProbe: { tcpSocket: { port: 8080 } } };
  const injected = await admit(pod);
  injected.spec.containers.push({ name: 'logs' });
  expect((await admit(injected)).metadata.annotations['lanemesh.io/sidecar-ports']).toBe('8080');
});

test("what another webhook did to the sidecar stays, and a service's name that it gave is taken", async () => {
  const pod = await admit(given());
  pod.spec.initContainers.at(-1).image = 'mirror/lanemesh';
  pod.metadata.labels['lanemesh.io/service'] = 'cart';
  const sidecar = (await admit(pod)).spec.initContainers.at(-1);
  expect(sidecar).toMatchObject({ image: 'mirror/lanemesh', args: expect.arrayContaining(['--service=cart']) });
});

test('a pod that was injected from a file, or copied to be debugged, is left as it is', async () => {
  const fromFile = otherWebhook(injectPod(given(), { namespace: 'shop' }, injectorSettings).pod);
  expect(await admit(fromFile)).toEqual(fromFile);

  const copy = otherWebhook(await admit(given()));
  delete copy.metadata.labels;
  expect(await admit(copy)).toEqual(copy);
});
