import { expect, test } from 'vitest';
import { Metrics } from '../../../sidecar/telemetry/metrics.js';
import { parseScrape } from './scrape.js';
import { Scraper } from './scraper.js';

const LABELS = ['direction', 'namespace', 'service', 'lane', 'tag'];

/** A proxy's metrics, written by the proxies' own registry. */
function proxyAt(port, clock) {
  const instance = {
    namespace: 'default',
    service: 'a',
    host: '127.0.0.1',
    port,
    healthy: true,
    sidecar: { admin: `127.0.0.1:${port}` },
  };
  const proxy = {
    instance,
    down: false,
    restart() {
      const started = clock.now;
      proxy.metrics = new Metrics();
      proxy.metrics.gauge('lanemesh_uptime_seconds', '', [], () => [[[], (clock.now - started) / 1000]]);
      return proxy;
    },
    serve(count, seconds = 0.05, service = 'a') {
      const histogram = proxy.metrics.histogram('lanemesh_request_duration_seconds', '', LABELS, [0.01, 0.1, 1]);
      for (let i = 0; i < count; i++) histogram.with('inbound', 'default', service, 'base', 'base').observe(seconds);
      return proxy;
    },
  };
  return proxy.restart();
}

function setUp() {
  const clock = { now: 0 };
  const proxies = [];
  const read = async (instance) => {
    const proxy = proxies.find((one) => one.instance === instance);
    if (proxy.down) throw new Error('refused');
    return parseScrape(proxy.metrics.render());
  };
  const scraper = new Scraper(read, () => clock.now);
  const add = () => proxies[proxies.push(proxyAt(proxies.length + 1, clock)) - 1];
  const round = async (listed = proxies) => {
    clock.now += 5000;
    const result = await scraper.round(listed.map(({ instance }) => instance));
    return { ...result, requests: result.samples.reduce((sum, { stats }) => sum + stats.requests, 0) };
  };
  return { add, round };
}

test('a scrape has the labels, counts and percentiles that were written', () => {
  const name = 'a "b",le="1"} \\n\n';
  const { metrics } = proxyAt(1, { now: 0 }).serve(90, 0.05, name).serve(10, 5, name);
  const { series, bounds } = parseScrape(metrics.render());
  const [{ service, stats }] = series.values();
  expect([series.size, service, stats.requests, stats.seconds]).toEqual([1, name, 100, expect.closeTo(54.5)]);
  expect([stats.quantile(0.45, bounds), stats.quantile(0.99, bounds)]).toEqual([expect.closeTo(0.055), 1]);
});

test('each request is counted once, through restarts and missed rounds', async () => {
  const { add, round } = setUp();
  const proxy = add().serve(1000);
  expect((await round()).requests).toBe(0);
  proxy.serve(7);
  await round();
  // It has counted more than before, so only its uptime shows the restart.
  proxy.restart().serve(2000);
  expect((await round()).requests).toBe(2000);
  proxy.restart().serve(3);
  expect((await round()).requests).toBe(3);
  proxy.serve(4).down = true;
  expect(await round()).toMatchObject({ requests: 0, proxies: [{ error: 'refused' }] });
  proxy.serve(5).down = false;
  expect((await round()).requests).toBe(9);
});

test("a newcomer's first requests and a leaver's last are counted, and a leaver is not missed", async () => {
  const { add, round } = setUp();
  await round();
  const proxy = add().serve(6);
  expect((await round()).requests).toBe(6);
  proxy.serve(2);
  expect(await round([])).toMatchObject({ requests: 2, proxies: [] });
  proxy.down = true;
  expect((await round([])).proxies).toEqual([]);
  proxy.down = false;
  expect((await round()).requests).toBe(0);
});

test('only so many proxies are asked at once', async () => {
  let [open, most] = [0, 0];
  const scraper = new Scraper(async () => {
    most = Math.max(most, ++open);
    await new Promise(setImmediate);
    open--;
    return parseScrape('');
  });
  const { proxies } = await scraper.round(Array.from({ length: 500 }, (_, port) => proxyAt(port, { now: 0 }).instance));
  expect([proxies.length, most]).toEqual([500, 32]);
});
