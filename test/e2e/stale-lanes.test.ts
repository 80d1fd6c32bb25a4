import { expect, test, vi } from 'vitest';
import { examineStore } from '../../controller/release/doctor/examine.js';
import { echoServer, metricSum, send } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { lane, laneGroup } from '../support/mesh.js';
import { scopeForEachTest } from '../support/test-scope.js';

const scope = scopeForEachTest();
const context = (trace) => ({
  baggage: 'alicloud.service.tag=gray',
  traceparent: `00-${trace.repeat(32)}-1111111111111111-01`,
});

test('calls in the lane of a request that ended long ago are counted, and the doctor names their instance', async () => {
  const mesh = new LocalMesh(scope);
  const worker = await mesh.serve(echoServer(), { service: 'worker' });
  const base = await mesh.serve(echoServer(), { service: 'stock' });
  const gray = await mesh.serve(echoServer(), { service: 'stock', tag: 'gray' });
  await mesh.setResources(laneGroup('shop', { services: ['worker', 'stock'] }), lane('gray', { group: 'shop' }));
  const call = (from, trace) => send(from.outbound, 'http://stock/', { headers: context(trace) });
  const counted = (proxy) => metricSum(proxy.metrics(), 'lanemesh_stale_lane_calls_total');

  // The sidecar sees the request `a` end. It never sees `b`, which came through a queue.
  await send(worker.inbound, '/', { headers: context('a') });
  await Promise.all([call(base, 'a'), call(worker, 'b'), call(gray, 'b')]);
  expect([worker, base, gray].map(counted)).toEqual([0, 0, 0]);

  const now = performance.now.bind(performance);
  vi.spyOn(performance, 'now').mockImplementation(() => now() + 62_000);
  await Promise.all([call(worker, 'a'), call(worker, 'b'), call(worker, 'c'), call(gray, 'b')]);
  expect([worker, base, gray].map(counted)).toEqual([2, 0, 0]);
  expect((await examineStore(mesh.url)).findings).toMatchObject([
    { check: 'stale-lane', problem: expect.stringMatching(/^worker at \S+ has made 2 calls/) },
  ]);
});
