import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll, test } from 'vitest';
import { send } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { Scope } from '../support/processes.js';

const scope = new Scope();
afterAll(scope.close);

/** An application that answers every path but /open, behind an injected sidecar. */
async function servingPod() {
  const mesh = new LocalMesh(scope);
  const app = createServer(({ url }, response) => void (url === '/open' || response.end()));
  const pod = await mesh.serve(app, { probes: {}, drainTimeoutMs: 60_000 });
  // A sidecar stops only after its application.
  scope.defer(() => void app.close());
  const store = await mesh.store();
  return {
    ...pod,
    app,
    hold: async () => (await send(pod.admin, '/hold')).text.trim(),
    leave: () => send(pod.admin, '/leave', { method: 'POST' }),
    instances: () => store.instances(),
  };
}

test.concurrent.for(['native', 'classic'])(
  'a %s sidecar holds SIGTERM back until it has left the store, and sends its callers elsewhere',
  async (kind, { expect }) => {
    const pod = await servingPod();
    const held = pod.hold();
    const leaving = kind === 'native' ? pod.leave() : pod.sidecar.stop();
    expect(await held).toBe('callers have gone');
    expect(await pod.instances()).toEqual([]);
    if (kind === 'native') {
      const answer = await send(pod.inbound, '/', { headers: { connection: 'keep-alive' } });
      expect(answer).toMatchObject({ status: 200, headers: { connection: 'close' } });
    }
    pod.app.close();
    await leaving;
  },
);

test.concurrent('an open request prolongs the hold, but not for ever', async ({ expect }) => {
  const pod = await servingPod();
  await pod.leave();
  const arrived = once(pod.app, 'request');
  const open = send(pod.inbound, '/open');
  const [, response] = await arrived;
  expect(await pod.hold()).toBe('requests are still coming');
  response.end();
  expect((await open).status).toBe(200);
});

test.concurrent('asking for the hold takes no pod out of the store', async ({ expect }) => {
  const pod = await servingPod();
  expect(await pod.hold()).toBe('the pod has not left the store');
  expect(await pod.instances()).toHaveLength(1);
});
