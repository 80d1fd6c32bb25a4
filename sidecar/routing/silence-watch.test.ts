import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { setLogLevel } from '../../core/log.js';
import { CallError } from '../proxy/call.js';
import { dial, DialTimeout } from '../proxy/dial.js';
import { stopSweeping } from '../proxy/sweeper.js';
import { Endpoint } from './endpoint.js';
import { SilenceWatch } from './silence-watch.js';

// Dropping packets takes root, so here a connection only pretends to time out. test/faults drops them.
vi.mock('../proxy/dial.js', async (original) => ({ ...(await original()), dial: vi.fn() }));
setLogLevel('error');

const pass = (ms) => vi.advanceTimersByTimeAsync(ms);
const noReply = () => new Promise((_, reject) => setTimeout(reject, 3000, new DialTimeout('connect', 'timed out')));
let endpoint, retire, sever;

beforeEach(() => {
  vi.useFakeTimers();
  dial.mockReset().mockImplementation(noReply);
  endpoint = new Endpoint({ host: '127.0.0.1', port: 1, tag: '', weight: 1 });
  endpoint.silence = new SilenceWatch(endpoint);
  [retire, sever] = ['retire', 'sever'].map((name) => vi.spyOn(endpoint.pool, name));
});
afterEach(() => {
  stopSweeping(endpoint.silence);
  vi.useRealTimers();
});

test('a silent instance loses its open connections to new requests, then its turn, then its requests', async () => {
  endpoint.begin();
  await pass(1600);
  expect(retire).toHaveBeenCalled();
  expect(endpoint.ejected).toBe(false);
  await pass(2700);
  expect(endpoint.unreachable).toBe(true);
  expect(sever).not.toHaveBeenCalled();
  await pass(3000);
  expect(sever).toHaveBeenCalled();
  expect(endpoint.unreachable).toBe(true);
});

test('it is noticed though every client gives up within a second', async () => {
  for (let i = 0; i < 9; i++) {
    endpoint.begin();
    await pass(200);
    endpoint.active--;
    await pass(300);
  }
  expect(endpoint.unreachable).toBe(true);
});

test.each([
  ['accepts', () => Promise.resolve({ destroy() {} })],
  ['refuses', () => Promise.reject(new CallError('connect', 'ECONNREFUSED'))],
])('a slow instance that %s connections is left alone, and is asked seldom', async (_, reply) => {
  dial.mockImplementation(reply);
  endpoint.begin();
  await pass(20_000);
  expect(dial).toHaveBeenCalledTimes(2);
  expect([retire.mock.calls, sever.mock.calls, endpoint.ejected]).toEqual([[], [], false]);
});

test('an answer ends the doubt', async () => {
  endpoint.begin();
  await pass(1300);
  endpoint.silence.heard();
  endpoint.active--;
  await pass(20_000);
  expect(dial).toHaveBeenCalledTimes(1);
  expect([retire.mock.calls, sever.mock.calls, endpoint.ejected]).toEqual([[], [], false]);
});
