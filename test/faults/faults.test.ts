// The scenarios share one mesh, and each leaves it whole. docs/reliability.md says what is counted.
import { X509Certificate } from 'node:crypto';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFailed, onTestFinished, test } from 'vitest';
import { pluginSchema } from '../../core/lanes/resources.js';
import { splice } from '../../sidecar/proxy/splice.js';
import { startJaeger } from '../../scripts/servers/jaeger.js';
import { startKafka } from '../servers/kafka.js';
import { startKubernetes } from '../../scripts/servers/kubernetes.js';
import { laneOf, manifestOf } from '../support/lane-objects.js';
import { asYaml, onHeader } from '../support/mesh.js';
import { bin, root, Scope } from '../support/processes.js';
import { fifths, peak, watchMemory } from './memory.js';
import { PORTS, RESOURCES, Rig, until } from './rig.js';
import { Trial } from './trial.js';

const SHORT = process.env.FAULTS === 'short';
const SIZE = SHORT
  ? { mebibytes: 384, headerTimeout: '10s', outageMs: 0 }
  : // The outage is long enough for Nacos to forget every instance.
    { mebibytes: 1024, headerTimeout: '30s', outageMs: 45_000 };
/** How far any proxy may grow, in MiB. Well below what holding on to a body would take, and no measure of thrift. */
const GROWTH_CAP = 192;
const SOAK_MS = 600_000;
const SOAK_GROWTH_CAP = 32;

const scope = new Scope();
const rig = new Rig(scope);
const [GROUP, GRAY] = RESOURCES;
beforeAll(() => rig.start({ flags: ['--header-timeout', SIZE.headerTimeout] }));
afterAll(scope.close);

const scenario = (name, fault) => test(name, () => new Trial(rig).run(name, fault));
const longScenario = (name, fault) => SHORT || scenario(name, fault);
const label = ({ service, tag }) => `${tag || 'base'} ${service}`;

async function replace(instance) {
  await rig.add(instance);
  await rig.stop(instance);
}

/** Waits until a request with `canary: moving` goes to this lane. Until then it must be wholly in one or the other. */
async function untilMovingIsIn(load, lane) {
  const deadline = performance.now() + 90_000;
  for (let seen; seen !== lane; await sleep(25)) {
    expect(performance.now(), 'the change never reached the gateway').toBeLessThan(deadline);
    const record = await load.request('GET', '', { canary: 'moving' });
    seen = record.lane = record.hops?.[0].lane ?? '';
  }
}
const matching = (moving) => ({ all: [{ header: 'canary', in: moving ? ['gray', 'moving'] : ['gray'] }] });

/** Every change rewrites the gray lane and moves some requests into or out of it; other lanes come and go too. */
async function changeLanes(load, i) {
  const moving = i % 2 === 0;
  const other = laneOf(`other-${i}`, { match: onHeader('canary', 'other'), enabled: i % 3 > 0 });
  await rig.write([GROUP, laneOf('gray', { match: matching(moving), priority: i }), other]);
  await untilMovingIsIn(load, moving ? 'gray' : '');
}

describe('planned changes', () => {
  scenario('a rolling restart of every service', async () => {
    const roll = async (service) => {
      for (const instance of [...rig.instances]) if (instance.service === service) await replace(instance);
    };
    await Promise.all(['a', 'b'].map(roll));
    await rig.settled();
  });

  scenario('gray scaled to zero and back', async (trial) => {
    const gray = [rig.find('a', 'gray'), rig.find('b', 'gray')];
    await trial.withoutGray(['a', 'b'], async () => {
      await Promise.all(gray.map((instance) => rig.stop(instance)));
      await trial.load.goOn();
      expect((await trial.load.request('POST', 'gray')).hops).toMatchObject([{ tag: '' }, { tag: '' }]);
      await Promise.all(gray.map((instance) => rig.add(instance)));
    });
  });

  scenario('100 lane changes', async ({ load }) => {
    for (let i = 0; i < 100; i++) await changeLanes(load, i);
  });

  scenario("the gateway's certificate replaced", async ({ load }) => {
    for (let i = 0; i < 3; i++) {
      const { fingerprint256 } = new X509Certificate(await rig.replaceCertificate());
      await until(() => expect(load.certificate).toBe(fingerprint256));
    }
  });
});

describe('outages', () => {
  const outage = (name, begin) =>
    scenario(name, async ({ load }) => {
      const end = await begin();
      try {
        await rig.connected(0);
        await Promise.all([load.goOn(), sleep(SIZE.outageMs)]);
      } finally {
        await end();
      }
      await rig.settled();
      await until(() => expect(rig.store.connected).toBe(true));
      await changeLanes(load, 0);
      // A proxy keeps what it knew for 30 seconds after it has reconnected, so a loss would show only then.
      await sleep(SIZE.outageMs);
    });
  outage('Nacos killed and restarted', () => rig.nacos.kill().then(() => rig.nacos.restart));
  outage('Nacos cut off', () => rig.cutOff(rig.nacosHost));

  // Each proxy gives up on its connection at a time of its own, and Nacos then tells the rest that its instance has gone.
  longScenario('Nacos cut off until some proxies have noticed', async ({ load }) => {
    const reconnect = await rig.cutOff(rig.nacosHost);
    const states = () => Promise.all([...rig.instances].map((each) => each.metric('lanemesh_store_connected')));
    await until(async () => expect((await states()).filter((state) => state === 0).length).toBeGreaterThan(2)).finally(
      reconnect,
    );
    await load.goOn(200);
    await rig.settled();
    await until(() => expect(rig.store.connected).toBe(true));
  });

  scenario('the collector and the log broker down', async ({ load }) => {
    const { gateway, network, collectorHost } = rig;
    const own = new Scope();
    onTestFinished(own.close);
    const startCollector = async () => {
      const jaeger = await startJaeger({ host: collectorHost, otlpHttpPort: PORTS.collector });
      own.defer(jaeger.stop);
      await until(async () =>
        expect(await (await fetch(`${jaeger.queryUrl}/api/services`)).text()).toContain('lanemesh-gateway'),
      );
      return jaeger;
    };
    const rises = async (...names) => {
      const read = (name) => gateway.metric(`lanemesh_${name}_total`);
      const before = await Promise.all(names.map(read));
      for (const [i, name] of names.entries()) {
        await until(async () => expect(await read(name), name).toBeGreaterThan(before[i]));
      }
    };
    const [kafka, jaeger] = await Promise.all([startKafka(), startCollector()]);
    own.defer(kafka.stop);
    // The broker names itself by a loopback address, which has to lead to it from the gateway's host too.
    const relay = createServer({ allowHalfOpen: true }, (near) => splice(near, connect(kafka.port, kafka.host)));
    await network.listen(relay, kafka.port, kafka.host);
    const config = { brokers: [{ host: kafka.host, port: kafka.port }], kafka_topic: 'access', batch_max_size: 20 };
    await rig.write([...RESOURCES, pluginSchema.parse(manifestOf('Plugin', 'log', { type: 'kafka-logger', config }))]);
    await rises('log_entries_sent');

    await Promise.all([kafka.kill(), jaeger.stop()]);
    await rises('log_entries_dropped', 'trace_export_failures');
    await Promise.all([load.goOn(), sleep(SIZE.outageMs)]);
    if (SHORT) return;
    await Promise.all([kafka.restart(), startCollector()]);
    await rises('log_entries_sent');
  });

  scenario('the controller killed', async ({ load }) => {
    const { network } = rig;
    const own = new Scope();
    onTestFinished(own.close);
    const cluster = await startKubernetes({ host: network, controllers: [] });
    own.defer(cluster.stop);
    await cluster.kubectl(['apply', '-f', join(root, 'deploy/plain/crds.yaml')]);
    await cluster.kubectl(['wait', '--for=condition=established', '--timeout=180s', 'crd', '--all']);
    const apply = (moving) => {
      const lane = manifestOf('Lane', 'gray', { group: 'shop', match: matching(moving) });
      return cluster.kubectl(['apply', '-f', '-'], { input: asYaml([GROUP, lane]) });
    };
    const startController = () => {
      const kubeconfig = cluster.kubeconfigFor(cluster.token, `https://127.0.0.1:${cluster.port}`);
      const flags = ['--kubeconfig', kubeconfig, '--namespace', 'default', '--lease-seconds', '4'];
      const controller = network.start(process.execPath, [bin, 'controller', '--store', rig.storeUrl, ...flags]);
      own.defer(() => controller.stop());
      onTestFailed(() => console.error(controller.output));
      return controller;
    };
    await apply(true);
    await rig.write([GROUP, GRAY].map((it) => ({ ...it, metadata: { ...it.metadata, managedBy: 'kubernetes' } })));
    const controller = startController();
    await controller.printed(/"listening"/);
    await untilMovingIsIn(load, 'gray');

    await controller.stop('SIGKILL');
    await apply(false);
    await load.goOn();
    const successor = startController();
    await untilMovingIsIn(load, '');
    await load.goOn();
    await successor.stop('SIGKILL');
  });
});

describe('an instance lost', () => {
  const victims = [{ service: 'b', tag: 'gray' }, ...(SHORT ? [] : [{ service: 'a', tag: '' }])];
  for (const { service, tag } of victims) {
    const without = (trial, work) => trial.withoutGray(tag ? [service] : [], work);

    for (const [part, name] of Object.entries({ app: 'application', proxy: 'sidecar' })) {
      scenario(`the ${name} of ${label({ service, tag })} killed`, (trial) =>
        without(trial, async () => {
          const instance = rig.find(service, tag);
          // Frozen first, so that some requests are sure to be on it.
          const from = performance.now();
          instance[part].child.kill('SIGSTOP');
          await sleep(300);
          await instance[part].stop('SIGKILL');
          trial.mayFail(tag, from, performance.now());
          await trial.load.goOn();
          await (part === 'app' ? rig.startApp(instance) : rig.startSidecar(instance));
        }),
      );
    }

    scenario(`${label({ service, tag })} cut off`, (trial) =>
      without(trial, async () => {
        const { load } = trial;
        const { host } = rig.find(service, tag);
        const { proxy: caller } = service === 'a' ? rig.gateway : rig.find('a', tag);
        caller.output = '';
        const from = performance.now();
        const reconnect = await rig.cutOff(host);
        const cut = performance.now();
        try {
          await caller.printed(new RegExp(`ejecting an instance that is unreachable.*"${host.ipv4}:`));
          trial.mayFail(tag, from, performance.now());
          await Promise.all([load.goOn(200), sleep(SIZE.outageMs)]);
        } finally {
          await reconnect();
        }
        const late = load.records.filter(({ error, began }) => error && began > cut);
        const last = Math.max(0, ...late.map(({ began }) => began - cut));
        const slowest = Math.max(...load.records.map((it) => (it.began > cut && it.ended ? it.ended - it.began : 0)));
        trial.notes.push(
          `${late.length} of those began after the cut, the last ${Math.round(last)} ms after it`,
          `the slowest answer took ${Math.round(slowest)} ms`,
        );
      }),
    );
  }
});

describe('memory', () => {
  const startClient = (kind, host, port, count) => {
    const args = [join(import.meta.dirname, 'heavy-client.js'), kind, host.ipv4, port, count];
    const client = rig.network.start(process.execPath, args.map(String));
    onTestFinished(() => client.stop());
    return client;
  };
  const runClient = async (...args) => {
    const client = startClient(...args);
    expect(await client.exited, client.output).toBe(0);
  };
  const capped = (name, work) =>
    scenario(name, async (trial) => {
      const series = await watchMemory(rig.proxies, () => work(trial));
      const growth = ({ samples }) => peak(samples) - samples[0];
      for (const service of ['gateway', 'a', 'b']) {
        const [most] = series.filter((it) => it.service === service).sort((x, y) => growth(y) - growth(x));
        trial.notes.push(`RssAnon of ${service}: ${Math.round(most.samples[0])} MiB, at most ${peak(most.samples)}`);
        expect.soft(growth(most), service).toBeLessThan(GROWTH_CAP);
      }
    });
  const atGatewayAndSidecar = (run) =>
    Promise.all([run(rig.gateway.host, PORTS.http), run(rig.find('b', '').host, PORTS.inbound)]);

  for (const kind of ['upload', 'download']) {
    capped(`a ${SIZE.mebibytes} MiB ${kind} to a slow reader`, () =>
      runClient(kind, rig.gateway.host, PORTS.http, SIZE.mebibytes),
    );
  }

  capped('10,000 idle connections', ({ load }) =>
    atGatewayAndSidecar(async (host, port) => {
      const client = startClient('idle', host, port, 10_000);
      await client.printed(/all open/);
      await load.goOn();
      expect(await client.stop(), client.output).toBe('SIGKILL');
    }),
  );

  capped('2,000 clients that trickle headers', () =>
    atGatewayAndSidecar((host, port) => runClient('trickle', host, port, 2000)),
  );

  longScenario('a ten-minute soak', async ({ load, notes }) => {
    const end = performance.now() + SOAK_MS;
    const repeat = async (pauseMs, step) => {
      for (let i = 0; performance.now() < end; i++) await Promise.all([step(i), sleep(pauseMs)]);
    };
    const extra = ['', 'gray'].flatMap((lane) => ['GET', 'POST', 'gRPC'].map((kind) => [kind, lane]));
    // One instance keeps being replaced, so that whatever a caller holds for each would add up.
    const replaced = () => [...rig.instances].findLast(({ service, tag }) => service === 'b' && tag === '');
    const lasting = rig.proxies.filter((it) => it !== replaced());
    const series = await watchMemory(lasting, () =>
      Promise.all([
        repeat(50, () => Promise.all(extra.map((each) => load.request(...each)))),
        repeat(2000, (i) => changeLanes(load, i)),
        repeat(20_000, () => replace(replaced())),
      ]),
    );
    for (const { service, samples } of series) {
      const medians = fifths(samples);
      notes.push(`RssAnon of ${service} by fifths: ${medians.join(', ')} MiB, at most ${peak(samples)}`);
      expect.soft(medians[4] - medians[1], service).toBeLessThan(SOAK_GROWTH_CAP);
    }
  });
});
