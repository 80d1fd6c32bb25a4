import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { from, higress, holding, mse, nginx } from './rig.js';

/** Stops the clock that fills token buckets, and gives the function that moves it on. */
function stopClock() {
  let now = performance.now();
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
  onTestFinished(() => clock.mockRestore());
  return (ms) => (now += ms);
}

export function limitCases(stage) {
  describe('limits', () => {
    test('for each replica and for each client', async () => {
      const t = stage();
      await t.service('a');
      await t.apply(
        t.route('rps', higress({ 'route-limit-rps': 1 })),
        t.route('rpm', mse({ 'route-limit-rpm': 2, 'route-limit-burst-multiplier': 2 })),
        t.route(
          'client',
          nginx({ 'limit-rps': 1, 'limit-rpm': 100, 'limit-burst-multiplier': 3, 'limit-whitelist': '10.1.0.0/16' }),
        ),
      );
      const pass = stopClock();
      expect(await t.spread(7, '/rps')).toEqual({ a: 5, 429: 2 });
      expect(await t.spread(7, '/rpm')).toEqual({ a: 4, 429: 3 });
      expect((await t.get('/rpm')).text).toBe('local_rate_limited');
      for (const client of ['10.0.0.1', '10.0.0.2'])
        expect(await t.spread(4, '/client', from(client))).toEqual({ a: 3, 503: 1 });
      expect(await t.spread(4, '/client', from('10.1.0.1'))).toEqual({ a: 4 });
      pass(2100);
      expect(await t.spread(4, '/rps')).toEqual({ a: 2, 429: 2 });
      expect(await t.status('/rpm')).toBe(429);
    });

    test('rate-limit and its answers', async () => {
      const t = stage();
      await t.service('a');
      const route = (name, values) => t.route(name, mse({ 'rate-limit': 2, ...values }));
      await t.apply(
        route('plain', {}),
        route('custom', {
          'rate-limit-fallback-custom-response-code': 503,
          'rate-limit-fallback-custom-response-body-type': 'json',
          'rate-limit-fallback-custom-response-body': '{"error":"busy"}',
        }),
        route('away', { 'rate-limit-fallback-redirect-url': 'https://queue.test/' }),
      );
      stopClock();
      for (const [path, answer] of Object.entries({
        '/plain': { status: 429, text: 'sentinel rate limited' },
        '/custom': {
          status: 503,
          text: '{"error":"busy"}',
          headers: { 'content-type': 'application/json; charset=UTF-8' },
        },
        '/away': { status: 302, headers: { location: 'https://queue.test/' } },
      })) {
        expect(await t.spread(2, path)).toEqual({ a: 2 });
        expect(await t.get(path)).toMatchObject(answer);
      }
    });

    test.for([
      [
        {
          'concurrency-limit': 1,
          'concurrency-limit-fallback-custom-response-code': 509,
          'concurrency-limit-fallback-custom-response-body-type': 'text',
          'concurrency-limit-fallback-custom-response-body': 'later',
        },
        { status: 509, text: 'later' },
      ],
      [{ 'concurrency-limit': 1, 'concurrency-limit-fallback-redirect-url': '/queue' }, { status: 302 }],
      [{ 'limit-connections': 1 }, { status: 503 }],
    ])('requests under way at once (%#)', async ([values, refusal]) => {
      const t = stage();
      const slow = holding();
      await t.service('a', [slow]);
      await t.apply(t.ingress('a', mse(values)));
      for (let round = 0; round < 2; round++) {
        const first = t.who();
        await expect.poll(() => slow.held.length).toBe(1);
        expect(await t.get()).toMatchObject(refusal);
        slow.release();
        expect(await first).toBe('held');
      }
    });

    test('proxy-body-size', async () => {
      const t = stage();
      await t.service('a');
      await t.apply(t.ingress('a', nginx({ 'proxy-body-size': '1k' })));
      for (const headers of [{}, { 'transfer-encoding': 'chunked' }]) {
        const post = (size) => t.status('/', headers, { method: 'POST', body: 'x'.repeat(size) });
        expect([await post(1024), await post(1025)]).toEqual([200, 413]);
      }
    });
  });
}
