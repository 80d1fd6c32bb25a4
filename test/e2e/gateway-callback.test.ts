import { createServer } from 'node:http';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { eventually } from '../support/eventually.js';
import { echoServer, send } from '../support/http.js';
import { ingress, lane, laneGroup, Mesh, onHeader } from '../support/mesh.js';
import { Scope } from '../support/processes.js';

const scope = new Scope();
const mesh = new Mesh(scope);
let gateway, front;

beforeAll(async () => {
  // It calls the URL that it is given through its sidecar, and forwards nothing but the trace.
  const application = createServer(async ({ headers }, response) => {
    const called = await send(front.outbound, headers['x-call'], { headers: { traceparent: headers.traceparent } });
    response.end(called.text);
  });
  const sidecar = async (service, tag, server) => mesh.sidecar({ service, tag, app: await scope.listen(server) });
  [gateway, front] = await Promise.all([
    mesh.gateway([ingress('shop', { '/front': 'front', '/back': 'back' })]),
    sidecar('front', '', application),
    sidecar('back', '', echoServer('back')),
    sidecar('back', 'gray', echoServer('back-gray')),
  ]);
  await mesh.apply(
    laneGroup('shop', { services: ['front', 'back'], entry: { trustIncoming: true } }),
    lane('gray', { group: 'shop', match: onHeader('canary', 'gray') }),
  );
  await mesh.settled();
});
afterAll(scope.close);

let traces = 0;
async function callBack(url, headers) {
  const traceparent = `00-${String(++traces).padStart(32, '1')}-1111111111111111-01`;
  return (await send(gateway.port, '/front', { headers: { ...headers, traceparent, 'x-call': url } })).json();
}

test.each(['127.0.0.1', 'localhost'])('a call back through the gateway at %s keeps its lane', async (host) => {
  const url = `http://${host}:${gateway.port}/back`;
  await eventually(async () => expect((await callBack(url, { canary: 'gray' })).name).toBe('back-gray'));
  expect((await callBack(url, {})).name).toBe('back');
});

test('a call to any other host is still told nothing of the lane', async () => {
  const port = await scope.listen(echoServer('outside'));
  const { headers } = await callBack(`http://localhost:${port}/`, { canary: 'gray' });
  expect(Object.keys(headers).sort()).toEqual(['host', 'traceparent']);
});
