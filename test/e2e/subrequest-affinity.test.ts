import { expect, onTestFinished, test } from 'vitest';
import { inParallel } from '../support/http.js';
import { ingress, Mesh, plugin } from '../support/mesh.js';
import { chatOf, modelProvider, post, says } from '../support/model-provider.js';
import { Scope } from '../support/processes.js';

const USERS = 60;

test('cookie affinity behind ai-json-resp spreads users over the instances, and keeps each on one', async () => {
  const scope = new Scope();
  onTestFinished(scope.close);
  const mesh = new Mesh(scope);
  const instances = ['first', 'second', 'third'];
  await Promise.all(
    instances.map(async (instance) => {
      const model = await modelProvider(scope, says(`Certainly: {"instance": "${instance}"}`));
      await mesh.sidecar({ service: 'model', app: model.port });
    }),
  );
  const annotations = { 'nginx.ingress.kubernetes.io/affinity': 'cookie' };
  const gateway = await mesh.gateway([
    ingress('chat', { '/': 'model' }, { annotations }),
    plugin('json', { type: 'ai-json-resp', config: {} }),
  ]);
  await mesh.settled();

  // The body is the bare JSON only if the plugin ran, and so only if a subrequest reached the instance.
  const ask = async (headers = {}) => {
    const response = await post(gateway, chatOf(), { headers });
    return { instance: response.json().instance, cookie: response.headers['set-cookie']?.[0].split(';')[0] };
  };
  const used = new Set();
  await inParallel(USERS, 6, async () => {
    const { instance, cookie } = await ask();
    used.add(instance);
    expect(cookie).toMatch(/^INGRESSCOOKIE=/);
    const later = [await ask({ cookie }), await ask({ cookie })];
    expect(later.map((answer) => answer.instance)).toEqual([instance, instance]);
  });
  // Cookies are random. Sixty of them miss one of three instances less than once in 10^10 runs.
  expect([...used].sort()).toEqual(instances);
});
