import { afterAll, afterEach, beforeAll, expect, test, vi } from 'vitest';
import { Connection } from '../../sidecar/plugins/builtin/rocketmq-logger/connection.js';
import { freePort } from '../../scripts/servers/loopback.js';
import { runProgram } from '../../scripts/servers/program.js';
import { startRocketmq } from '../servers/rocketmq.js';
import { echoServer, inParallel, metricSum } from '../support/http.js';
import { pluginOf, servePlugins } from '../support/plugins.js';
import { Scope } from '../support/processes.js';

const login = { accessKey: 'shipper', secretKey: 'a-test-secret' };
const PULL_MESSAGE = 11;
const GET_ROUTE = 105;
const scope = new Scope();
let rocketmq;
let certificate;

/** A stored message: 84 bytes of fixed fields, then the body, the topic and the properties, each after its length. */
function* messagesIn(bytes) {
  for (let at = 0; at < bytes.length; at += bytes.readInt32BE(at)) {
    const bodyEnd = at + 88 + bytes.readInt32BE(at + 84);
    const propertiesAt = bodyEnd + 1 + bytes[bodyEnd] + 2;
    const properties = bytes.toString('utf8', propertiesAt, at + bytes.readInt32BE(at)).split('\x02');
    yield {
      text: bytes.toString('utf8', at + 88, bodyEnd),
      ...Object.fromEntries(properties.map((pair) => pair.split('\x01'))),
    };
  }
}

const connectTo = (address) => new Connection(address, { timeoutMs: 60_000, login, tls: undefined }, () => undefined);

/** A broker that boots before it has found its name server says "boot success", and registers ten seconds later. */
async function untilBrokerRegistered() {
  const connection = connectTo(rocketmq.nameServer);
  const routed = async () => expect((await connection.ask(GET_ROUTE, { topic: 'TBW102' })).code).toBe(0);
  await vi.waitFor(routed, { interval: 100, timeout: 120_000 });
  connection.end('done');
}

async function stored(topic) {
  const connection = connectTo(rocketmq.broker);
  const messages = [];
  for (const queueId of ['0', '1', '2', '3']) {
    for (let queueOffset = '0'; ;) {
      const fields = { consumerGroup: 'test', topic, queueId, queueOffset, maxMsgNums: '32', sysFlag: '4' };
      const rest = {
        commitOffset: '0',
        suspendTimeoutMillis: '0',
        subscription: '*',
        subVersion: '0',
        expressionType: 'TAG',
      };
      const answer = await connection.ask(PULL_MESSAGE, { ...fields, ...rest });
      if (answer.code !== 0) break;
      messages.push(...messagesIn(answer.body));
      queueOffset = answer.fields.nextBeginOffset;
    }
  }
  connection.end('done');
  return messages;
}

async function untilStored(topic, count) {
  let messages;
  await expect
    .poll(async () => (messages = await stored(topic)).length, { interval: 200, timeout: 120_000 })
    .toBe(count);
  return messages;
}

function serve(config, options = {}) {
  const full = {
    nameserver_list: [rocketmq.nameServer],
    access_key: login.accessKey,
    secret_key: '$secret://rocketmq/key',
    batch_max_size: 1,
    timeout: 60,
    ...config,
  };
  const secrets = { rocketmq: { key: login.secretKey } };
  return servePlugins(scope, [pluginOf('rocketmq-logger', full)], { upstream: echoServer(), secrets, ...options });
}

const dropped = (bench, reason = 'failed') =>
  metricSum(bench.metrics(), 'lanemesh_log_entries_dropped_total', { reason });

beforeAll(async () => {
  const request = 'req -x509 -newkey rsa:2048 -nodes -keyout - -subj /CN=rocketmq -addext subjectAltName=IP:127.0.0.1';
  const [key, cert] = (await runProgram('openssl', request.split(' '))).split(/(?=-----BEGIN CERTIFICATE)/);
  certificate = { key, cert };
  rocketmq = await startRocketmq({ login, tls: certificate });
  await untilBrokerRegistered();
});
afterEach(scope.close);
afterAll(() => rocketmq?.stop());

test('a signed entry reaches a new topic, with its key, tag and lane', async () => {
  const bench = await serve({
    topic: 'test2',
    name: 'rocketmq logger',
    key: 'key1',
    tag: '标签',
    include_req_body: true,
  });
  await bench.send('/hello?ab=cd', { headers: { 'x-mse-tag': 'gray', 'content-length': '6' }, body: 'abcdef' });
  const [message] = await untilStored('test2', 1);
  expect(message).toMatchObject({ KEYS: 'key1', TAGS: '标签', lane: 'gray' });
  expect(JSON.parse(message.text)).toMatchObject({
    lane: 'gray',
    request: { method: 'GET', uri: '/hello?ab=cd', querystring: { ab: 'cd' }, body: 'abcdef' },
    response: { status: 200 },
  });
});

test('the origin format, and a log_format for all routes', async () => {
  const log_format = { host: '$host', '@timestamp': '$time_iso8601', client_ip: '$remote_addr' };
  const settings = { plugin_metadata: { 'rocketmq-logger': { log_format } } };
  const request = { headers: { host: 'localhost', 'content-length': '6' }, body: 'abcdef' };
  await (
    await serve({ topic: 'origin', meta_format: 'origin', include_req_body: true }, { settings })
  ).send('/hello?ab=cd', request);
  await (await serve({ topic: 'custom' }, { settings })).send('/hello', request);
  expect((await untilStored('origin', 1))[0].text).toBe(
    'GET /hello?ab=cd HTTP/1.1\r\nhost: localhost\r\ncontent-length: 6\r\n\r\nabcdef',
  );
  expect(JSON.parse((await untilStored('custom', 1))[0].text)).toEqual({
    ...{ host: 'localhost', client_ip: '127.0.0.1', route_id: 'test', lane: 'base' },
    '@timestamp': expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\+00:00$/),
  });
});

test('a dead name server is passed over, and closing flushes every entry', async () => {
  const nameserver_list = [`127.0.0.1:${await freePort()}`, rocketmq.nameServer];
  const bench = await serve({
    topic: 'many',
    nameserver_list,
    batch_max_size: 1000,
    inactive_timeout: 600,
    buffer_duration: 600,
  });
  await inParallel(100, 4, (i) => bench.send(`/${i}`));
  expect(await stored('many')).toEqual([]);
  await bench.close();
  const messages = await untilStored('many', 100);
  expect(new Set(messages.map(({ text }) => JSON.parse(text).request.uri)).size).toBe(100);
});

test('the broker refuses a wrong key and no key', async () => {
  for (const config of [{ secret_key: 'wrong' }, { access_key: '' }]) {
    const bench = await serve({ topic: 'refused', ...config });
    expect((await bench.send()).status).toBe(200);
    await expect.poll(() => dropped(bench)).toBe(1);
  }
  expect(await stored('refused')).toEqual([]);
});

test('TLS checks the certificate unless it is told not to', async () => {
  const untrusting = await serve({ topic: 'tls', use_tls: true });
  await untrusting.send('/untrusted');
  await expect.poll(() => dropped(untrusting)).toBe(1);
  await (await serve({ topic: 'tls', use_tls: true, tls_ca: certificate.cert })).send('/trusted');
  await (await serve({ topic: 'tls', use_tls: true, tls_verify: false })).send('/unchecked');
  const paths = (await untilStored('tls', 2)).map(({ text }) => JSON.parse(text).request.uri);
  expect(paths.sort()).toEqual(['/trusted', '/unchecked']);
});

test('while the broker is away entries wait up to their bound, and delivery resumes', async () => {
  const bench = await serve({ topic: 'outage', max_retry_count: 10_000, retry_delay: 0.2, max_pending_entries: 5 });
  await bench.send('/before');
  await expect.poll(() => metricSum(bench.metrics(), 'lanemesh_log_entries_sent_total')).toBe(1);
  rocketmq.cut();
  for (let i = 0; i < 8; i++) expect((await bench.send(`/${i}`)).status).toBe(200);
  await expect.poll(() => dropped(bench, 'overflow')).toBe(3);
  await rocketmq.mend();
  await untilStored('outage', 6);
});
