import KafkaRequestQueue from 'kafkajs/src/network/requestQueue/index.js';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { stopIdleTimer } from './kafka-idle-timer.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function openQueue({ mended }) {
  class Queue extends KafkaRequestQueue {}
  if (mended) stopIdleTimer(Queue);
  const queue = new Queue({ clientId: 'test', broker: 'test', requestTimeout: 1000, logger: { debug() {} } });
  const sent = [];
  const request = (correlationId) =>
    queue.push({
      entry: { correlationId, resolve() {}, reject() {} },
      expectResponse: true,
      sendRequest: () => sent.push(correlationId),
    });
  return { queue, sent, request };
}

test.each([
  [false, 1],
  [true, 0],
])('mended: %s, an idle connection keeps %i timers', (mended, timers) => {
  const { queue, request } = openQueue({ mended });
  request(1);
  queue.fulfillRequest({ correlationId: 1, payload: Buffer.alloc(0), size: 0 });
  expect(vi.getTimerCount()).toBe(timers);
});

test('a request that the broker throttled is still sent when its time comes', () => {
  const { queue, sent, request } = openQueue({ mended: true });
  queue.maybeThrottle(500);
  request(1);
  vi.advanceTimersByTime(499);
  expect(sent).toEqual([]);
  vi.advanceTimersByTime(1);
  expect(sent).toEqual([1]);
  expect(vi.getTimerCount()).toBe(0);
});
