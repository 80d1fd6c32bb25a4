import { setTimeout as sleep } from 'node:timers/promises';
import { startNacos } from '../../scripts/servers/nacos.js';
import { checkRouting, compare, printTable } from './compare.js';
import { ask, closedLoop, fixedRate, GRAY, unaryGrpc } from './load.js';
import { cpuTime, median } from './machine.js';
import { startPeers } from './peers.js';
import { group, ingress, instance, lane } from './product.js';
import { compareStarts } from './starts.js';

const range = (count) => Array.from({ length: count }, (_, i) => i);

const tracing = (collector) => ({
  OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector}`,
  OTEL_TRACES_SAMPLER: 'parentbased_traceidratio',
  OTEL_TRACES_SAMPLER_ARG: '0.01',
});

/** Milliseconds from each `change(round)` until `seen(round)`. */
async function delays(rounds, change, seen) {
  const times = [];
  for (const round of range(rounds)) {
    await sleep(1000);
    const start = performance.now();
    const changing = change(round);
    while (!(await seen(round))) {
      if (performance.now() - start > 60_000) throw new Error('a change never arrived');
      await sleep(5);
    }
    times.push(performance.now() - start);
    await changing;
  }
  return [median(times), Math.max(...times)].map((time) => time.toFixed(0));
}

async function everyProxy({ folder, backends, open, keep }, kind = 'http') {
  const product = await open(backends[kind]);
  const contenders = [
    ...(await startPeers(folder, backends[kind])),
    await product.outbound(),
    await product.inbound(),
    await product.gateway(),
  ];
  await checkRouting(keep(contenders));
  return contenders;
}

async function onNacos({ backends, open, defer }, kind = 'http') {
  const nacos = await startNacos();
  defer(nacos.stop);
  return open(backends[kind], `nacos://${nacos.address}`);
}

/** Each takes `{ folder, backends, settings, open, keep, defer }`: see run.js. */
export const scenarios = {
  async small(bench) {
    await compare(
      'HTTP/1.1, small messages, 32 connections',
      await everyProxy(bench),
      closedLoop(bench.folder),
      bench.settings,
    );
  },

  async fixed(bench) {
    const { folder, settings } = bench;
    await compare(
      'HTTP/1.1 at 1,000 requests a second',
      await everyProxy(bench),
      fixedRate(folder),
      // In one second, only nine requests would be above the p99.
      { ...settings, seconds: settings.seconds * 3 },
      closedLoop(folder),
    );
  },

  async large(bench) {
    const load = closedLoop(bench.folder, { path: '/large', connections: 8 });
    await compare('1 MiB responses, 8 connections', await everyProxy(bench), load, bench.settings);
  },

  async upload(bench) {
    const load = closedLoop(bench.folder, { uploadBytes: 1 << 20, connections: 8 });
    await compare('1 MiB uploads, 8 connections', await everyProxy(bench, 'uploads'), load, bench.settings);
  },

  async grpc(bench) {
    const { folder, backends, settings, keep } = bench;
    const contenders = [
      ...(await startPeers(folder, backends.grpc, { grpc: true })),
      await (await onNacos(bench, 'grpc')).outbound(),
    ];
    await compare('Unary gRPC, 32 streams', keep(contenders), unaryGrpc(folder), settings);
  },

  async tracing(bench) {
    const { folder, backends, settings, keep } = bench;
    const product = await onNacos(bench);
    for (const direction of ['outbound', 'inbound']) {
      const contenders = [
        await product[direction]('Tracing off'),
        await product[direction]('1% sampled', tracing(backends.collector)),
      ];
      await checkRouting(keep(contenders));
      await compare(
        `A sidecar on Nacos, ${direction}, with and without tracing`,
        contenders,
        closedLoop(folder),
        // Only one request in a hundred runs the code that makes spans, so it takes longer to be compiled.
        { ...settings, warmSeconds: 15 },
      );
    }
    if (Number(await ask({ port: backends.collector })) === 0) throw new Error('no spans were exported');
  },

  async idle(bench) {
    const [sidecar] = bench.keep([await (await onNacos(bench)).outbound()]);
    await checkRouting([sidecar]);
    await sleep(10_000);
    const [before, start] = [cpuTime(sidecar.program), performance.now()];
    await sleep(30_000);
    const percent = (cpuTime(sidecar.program) - before) / (performance.now() - start) / 10;
    printTable('An idle sidecar on Nacos, over 30 seconds', ['Share of a core'], [[`${percent.toFixed(2)}%`]]);
  },

  async scale(bench) {
    const { folder, settings, keep } = bench;
    const [small, large] = [await onNacos(bench), await onNacos(bench)];
    const services = range(999).map((i) => `service-${i}`);
    const others = range(99).map((i) => lane(`lane-${i}`));
    const setLanes = (enabled) =>
      large.store.update('resources', () => [group(['app', 'own', ...services]), lane('gray', enabled), ...others]);
    await setLanes(true);
    for (const [i, service] of services.entries()) {
      // Loopback addresses that are never called.
      const at = (n) =>
        instance({
          service,
          host: `127.${1 + (i >> 8)}.${i & 255}.${n + 1}`,
          port: 9,
          tag: n ? '' : `lane-${i % 99}`,
          sidecar: { id: `${i}-${n}` },
        });
      await Promise.all(range(10).map((n) => large.store.register(at(n))));
    }
    const contenders = keep([
      await small.outbound('2 services, 1 lane'),
      await large.outbound('1,000 services of 10 instances, 100 lanes'),
    ]);
    await checkRouting(contenders);
    const known = async () =>
      Object.values(
        JSON.parse(await ask({ port: contenders[1].admin }, { host: 'localhost' }, '/config')).services,
      ).flat().length;
    await contenders[1].program.until(async () => (await known()) >= services.length * 10);
    await compare('A large mesh on Nacos', contenders, closedLoop(folder), settings);
    const seen = async (round) => (await ask(contenders[1], GRAY)).startsWith(round % 2 ? 'gray' : 'base');
    printTable(
      'From a lane change to the first request routed by it',
      ['Median ms', 'Longest ms'],
      [await delays(settings.rounds, (round) => setLanes(round % 2 === 1), seen)],
    );
    await compareStarts({ 'Sidecar in the large mesh': large }, settings.rounds);
  },

  async routes({ folder, backends, settings, open, keep }) {
    const product = await open(backends.http);
    // Half share the measured host, and half have a host each.
    const other = (i) => ingress(`route-${i}`, i % 2 ? 'app' : `host-${i}.example`, `/path-${i}/more`);
    const files = [
      [ingress('app', 'app', '/')],
      ...range(50).map((file) => range(100).map((i) => other(file * 100 + i))),
    ];
    const contenders = keep([await product.gateway('1 route'), await product.gateway('5,000 routes', files)]);
    await checkRouting(contenders);
    await compare('The gateway with many routes', contenders, closedLoop(folder), settings);
    const change = (round) => contenders[1].write(1, [ingress('changed', `new-${round}`, '/'), ...files[1].slice(1)]);
    const seen = async (round) => (await ask(contenders[1], { host: `new-${round}` })).startsWith('base');
    printTable(
      'From a route change to the first request routed by it',
      ['Median ms', 'Longest ms'],
      [await delays(settings.rounds, change, seen)],
    );
  },

  async start(bench) {
    const sidecars = {
      'Sidecar on `dir:`': await bench.open(bench.backends.http),
      'Sidecar on Nacos': await onNacos(bench),
    };
    await compareStarts(sidecars, bench.settings.rounds * 3);
  },
};
