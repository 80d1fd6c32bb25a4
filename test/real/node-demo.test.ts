import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startKafka } from '../servers/kafka.js';
import { root, Scope, startProcess } from '../support/processes.js';

const SERVICES = ['front', 'orders', 'stock', 'mailer'];
const scope = new Scope();
const until = (read) => expect.poll(read, { timeout: 90_000, interval: 200 });
let demo, url;

beforeAll(async () => {
  const broker = await startKafka();
  scope.defer(broker.stop);
  demo = startProcess(process.execPath, [join(root, 'examples/node-demo/start.js')], {
    env: { KAFKA_BROKER: broker.address },
  });
  scope.defer(() => demo.stop());
  [url] = await demo.printed(/http:\/\/127\.0\.0\.1:\d+\//);
});
afterAll(scope.close);

const mail = () => demo.stdout.match(/^\[.*(?=\n)/gm) ?? [];

/** Places one order, and resolves to what the mailer printed for it, or to the error. */
async function order(headers) {
  const before = mail().length;
  const response = await fetch(url, { headers });
  const text = await response.text();
  if (!response.ok) return text;
  await until(() => mail().length).toBe(before + 1);
  return mail().at(-1);
}

const trail = (lane, grays) =>
  `[${lane}] ${SERVICES.map((name) => (grays.includes(name) ? `${name}(gray)` : name)).join(' -> ')}`;

async function toggle(service, verb) {
  demo.child.stdin.write(`${service}\n`);
  await demo.printed(new RegExp(`${verb} gray ${service}`));
}

test('the lane holds over HTTP, gRPC and Kafka', async () => {
  await until(() => order({ canary: 'gray' })).toBe(trail('gray', SERVICES));
  await until(() => order({})).toBe(trail('base', []));
});

test.each(SERVICES)('without a gray %s, base stands in and the lane goes on', async (service) => {
  await toggle(service, 'Stopped');
  const others = SERVICES.filter((name) => name !== service);
  expect(await order({ canary: 'gray' })).toBe(trail('gray', others));
  expect(await order({})).toBe(trail('base', []));

  await toggle(service, 'Started');
  await until(() => order({ canary: 'gray' })).toBe(trail('gray', SERVICES));
});
