import { Kafka, logLevel } from 'kafkajs';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { startKafka } from '../servers/kafka.js';
import { freePort, loopback } from '../../scripts/servers/loopback.js';
import { authority } from '../support/certificates.js';
import { echoServer, inParallel, metricSum } from '../support/http.js';
import { pluginOf, servePlugins } from '../support/plugins.js';
import { Scope } from '../support/processes.js';

const user = { username: 'shipper', password: 'a-test-secret' };
const scope = new Scope();
const messages = [];
const ca = await authority('ca');
let kafka;
let consumer;

async function listen() {
  const client = new Kafka({
    brokers: [kafka.address],
    logLevel: logLevel.NOTHING,
    connectionTimeout: 60_000,
    retry: { retries: 20 },
  });
  consumer = client.consumer({ groupId: 'test', maxWaitTimeInMs: 200 });
  await consumer.subscribe({ topic: 'test2', fromBeginning: true });
  await consumer.run({ eachMessage: async ({ message }) => void messages.push(message) });
}

beforeAll(async () => {
  kafka = await startKafka({ users: [user], certificate: await ca.issue(loopback.ipv4) });
});
afterEach(async () => {
  await scope.close();
  messages.length = 0;
});
afterAll(async () => {
  await consumer?.disconnect();
  await kafka?.stop();
});

function serve(config, options = {}) {
  const brokers = config.broker_list ? undefined : [{ host: kafka.host, port: kafka.port }];
  const full = { brokers, kafka_topic: 'test2', key: 'key1', batch_max_size: 1, timeout: 60, ...config };
  return servePlugins(scope, [pluginOf('kafka-logger', full)], { upstream: echoServer(), ...options });
}

async function texts(count) {
  await expect.poll(() => messages.length, { timeout: 120_000 }).toBe(count);
  return messages.map(({ value }) => value.toString());
}
const entries = async (count) => (await texts(count)).map((text) => JSON.parse(text));
const counted = (bench, what, labels = {}) => metricSum(bench.metrics(), `lanemesh_log_entries_${what}`, labels);

test('the first entry creates the topic, and has its key, lane and trace id', async () => {
  const bench = await serve({ meta_format: 'default' });
  const trace = '4bf92f3577b34da6a3ce929d0e0e4736';
  await bench.send('/get', { headers: { 'x-mse-tag': 'gray', traceparent: `00-${trace}-00f067aa0ba902b7-01` } });
  await expect
    .poll(() => [counted(bench, 'sent_total'), counted(bench, 'dropped_total')], { timeout: 120_000 })
    .toEqual([1, 0]);
  await listen();
  expect(await entries(1)).toMatchObject([
    { lane: 'gray', trace_id: trace, route_id: 'test', request: { uri: '/get' }, response: { status: 200 } },
  ]);
  const [{ key, headers }] = messages;
  expect([key, headers.lane, headers.trace_id].map(String)).toEqual(['key1', 'gray', trace]);
});

test('broker_list, the origin format, and acknowledgement by all replicas', async () => {
  const config = {
    broker_list: { [kafka.host]: kafka.port },
    name: 'kafka logger',
    producer_type: 'sync',
    required_acks: -1,
  };
  const bench = await serve({ ...config, meta_format: 'origin' });
  await bench.send('/get', { headers: { host: '127.0.0.1:9080', accept: '*/*' } });
  expect(await texts(1)).toEqual(['GET /get HTTP/1.1\r\nhost: 127.0.0.1:9080\r\naccept: */*\r\n\r\n']);
});

test('a log_format for all routes', async () => {
  const log_format = {
    host: '$host',
    '@timestamp': '$time_iso8601',
    client_ip: '$remote_addr',
    env: '$http_env',
    resp_content_type: '$sent_http_Content_Type',
  };
  const bench = await serve({}, { settings: { plugin_metadata: { 'kafka-logger': { log_format } } } });
  await bench.send('/get', { headers: { env: 'dev' } });
  expect(await entries(1)).toEqual([
    {
      ...{ host: '127.0.0.1', client_ip: '127.0.0.1', env: 'dev', resp_content_type: 'application/json' },
      ...{ '@timestamp': expect.stringMatching(/\+00:00$/), route_id: 'test', lane: 'base' },
    },
  ]);
});

test('a request body is logged on a condition', async () => {
  const bench = await serve({ include_req_body: true, include_req_body_expr: [['arg_log_body', '==', 'yes']] });
  for (const path of ['/post?log_body=yes', '/post'])
    await bench.send(path, { method: 'POST', body: '{"env": "dev"}' });
  expect((await entries(2)).map(({ request }) => request.body)).toEqual(['{"env": "dev"}', undefined]);
});

const withLogin = (mechanism, password, tls?) => {
  const sasl_config = { mechanism, user: user.username, password: '$secret://kafka/password' };
  const brokers = [{ host: kafka.host, port: tls ? kafka.tlsPort : kafka.saslPort, sasl_config }];
  return serve({ brokers, tls, producer_type: 'sync' }, { secrets: { kafka: { password } } });
};

test.each(['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'])('%s admits the right password only', async (mechanism) => {
  const wrong = await withLogin(mechanism, 'wrong');
  await wrong.send('/wrong');
  await expect.poll(() => counted(wrong, 'dropped_total', { reason: 'failed' })).toBe(1);
  await (await withLogin(mechanism, user.password)).send('/right');
  expect(await entries(1)).toMatchObject([{ request: { uri: '/right' } }]);
});

test('over TLS, a broker is used only if its certificate is trusted or checking is off', async () => {
  const overTls = async (path, tls) => {
    const bench = await withLogin('SCRAM-SHA-256', user.password, tls);
    await bench.send(path);
    return bench;
  };
  const wary = await overTls('/unknown-authority', {});
  await expect.poll(() => counted(wary, 'dropped_total', { reason: 'failed' })).toBe(1);
  await overTls('/trusted', { ca: ca.cert });
  await overTls('/unchecked', { verify: false });
  expect((await entries(2)).map(({ request }) => request.uri).sort()).toEqual(['/trusted', '/unchecked']);
});

test('a dead broker in the list is passed over, and closing flushes every entry in order', async () => {
  const brokers = [await freePort(), kafka.port].map((port) => ({ host: kafka.host, port }));
  const bench = await serve({
    brokers,
    batch_max_size: 1000,
    inactive_timeout: 600,
    buffer_duration: 600,
    producer_batch_num: 40,
  });
  await inParallel(100, 1, (i) => bench.send(`/${i}`));
  expect(counted(bench, 'pending')).toBe(100);
  await bench.close();
  expect((await entries(100)).map(({ request }) => request.uri)).toEqual(
    Array.from({ length: 100 }, (_, i) => `/${i}`),
  );
});

test('while the broker is dead requests go on and memory is bounded; then delivery resumes', async () => {
  const patient = await serve({ producer_max_buffering: 5, max_retry_count: 10_000, producer_type: 'sync' });
  const hasty = await serve({ producer_type: 'sync' });
  await Promise.all([patient.send(), hasty.send()]);
  await entries(2);
  await consumer.disconnect();
  await kafka.kill();

  for (let i = 0; i < 8; i++) expect((await patient.send(`/${i}`)).status).toBe(200);
  await hasty.send('/lost');
  await expect.poll(() => counted(hasty, 'dropped_total', { reason: 'failed' })).toBe(1);
  expect([counted(patient, 'pending'), counted(patient, 'dropped_total', { reason: 'overflow' })]).toEqual([5, 3]);

  await kafka.restart();
  await expect.poll(() => counted(patient, 'sent_total'), { timeout: 120_000 }).toBe(6);
  await hasty.send('/after');
  await listen();
  const paths = () => [...new Set(messages.map(({ value }) => JSON.parse(value).request.uri))];
  await expect.poll(paths, { timeout: 120_000 }).toEqual(['/', '/0', '/1', '/2', '/3', '/4', '/after']);
});
