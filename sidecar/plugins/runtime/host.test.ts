import { createServer } from 'node:http';
import { afterEach, expect, test } from 'vitest';
import { z } from 'zod';
import { dialWire, echoServer, inParallel, metricSum } from '../../../test/support/http.js';
import { pluginOf, servePlugins } from '../../../test/support/plugins.js';
import { Scope } from '../../../test/support/processes.js';
import { Failure, reply } from '../../proxy/failure.js';
import { Headers } from '../../proxy/headers.js';
import { readBody } from '../../proxy/read-body.js';
import { credential } from '../kit/credential.js';
import { subrequest } from '../kit/subrequest.js';

const scope = new Scope();
afterEach(scope.close);

const schema = z.strictObject({ mark: z.string().default(''), key: credential.optional() });
const typeOf = (name, create, extras = {}) => ({ name, load: async () => ({ plugin: { schema, create } }), ...extras });
const marker = (name, extras = {}, closed = []) =>
  typeOf(
    name,
    ({ mark, key }) => ({
      request(flow, next) {
        flow.exchange.request.headers.append('marks', key?.reveal() ?? (mark || name));
        next(flow);
      },
      close: () => closed.push(mark),
    }),
    extras,
  );
const serve = (types, plugins, options = {}) =>
  servePlugins(scope, plugins, { types, upstream: echoServer(), ...options });
const marks = async (bench, headers = {}) => (await bench.send('/', { headers })).json().headers.marks;

test('plugins run in the order of the list, and the most specific of a type wins', async () => {
  const second = (mark, targets?, namespace?) => pluginOf('second', { mark }, { name: mark, targets, namespace });
  const bench = await serve(
    [marker('first', { cumulative: true }), marker('second')],
    [
      second('all'),
      second('host', { hosts: ['*.Example.com'] }),
      second('gray', { ingresses: ['test'], lanes: ['gray'] }),
      second('elsewhere', { ingresses: ['other'] }),
      second('foreign', { ingresses: ['test'], hosts: ['a.example.com'] }, 'other'),
      pluginOf('first', { mark: 'a' }, { name: 'a' }),
      pluginOf('first', { mark: 'b' }, { name: 'b', targets: { lanes: ['base'] } }),
    ],
  );
  expect(await marks(bench)).toBe('b, a, all');
  expect(await marks(bench, { host: 'a.example.com:80' })).toBe('b, a, host');
  expect(await marks(bench, { host: 'a.example.com', 'x-mse-tag': 'gray' })).toBe('a, gray');
});

test('a plugin that throws or rejects fails that request alone', async () => {
  const request = (flow, next) => {
    const { target } = flow.exchange.request;
    if (target === '/throw') throw new Failure(418, 'teapot', 'no coffee');
    return target === '/reject' ? Promise.reject(new Error('a bug that this test expects')) : next(flow);
  };
  const bench = await serve([typeOf('a', () => ({ request }))], [pluginOf('a')]);
  const answers = await Promise.all(['/throw', '/reject', '/'].map((path) => bench.send(path)));
  expect(answers.map(({ status }) => status)).toEqual([418, 500, 200]);
});

test('a replaced plugin is closed after its last request, and an unchanged one is kept', async () => {
  const closed = [];
  const held = [];
  const upstream = createServer((_, response) => held.push(response));
  const kept = pluginOf('b', { mark: 'kept' });
  const types = [marker('a', {}, closed), marker('b', {}, closed)];
  const bench = await serve(types, [pluginOf('a', { mark: 'old' }), kept], { upstream });
  const answer = bench.send();
  await expect.poll(() => held.length).toBe(1);
  await bench.update([pluginOf('a', { mark: 'new' }), kept]);
  expect(closed).toEqual([]);
  held[0].end('done');
  expect((await answer).text).toBe('done');
  await expect.poll(() => closed).toEqual(['old']);
  await bench.close();
  expect(closed.sort()).toEqual(['kept', 'new', 'old']);
});

test('reloading drops no request', async () => {
  const bench = await serve([marker('a')], [pluginOf('a', { mark: '0' })]);
  const seen = await inParallel(60, 6, async (i) => {
    if (i % 5 === 0) await bench.update([pluginOf('a', { mark: String(i) })]);
    return marks(bench);
  });
  expect(seen.filter((mark) => !/^\d+$/.test(mark))).toEqual([]);
  expect(new Set(seen).size).toBeGreaterThan(3);
});

test('a protective or unknown plugin that cannot be built refuses requests; another is left out', async () => {
  const secrets = {};
  const needy = (type) => pluginOf(type, { key: '$secret://keys/a' });
  const types = [marker('guard', { protective: true }), marker('extra')];
  const bench = await serve(types, [needy('extra')], { secrets, broken: true });
  expect((await bench.send()).status).toBe(200);
  await bench.update([pluginOf('from-a-later-release')]);
  expect((await bench.send()).status).toBe(503);
  await bench.update([needy('guard')]);
  expect((await bench.send()).headers['x-lanemesh-error']).toBe('plugin-unavailable');
  expect(bench.metrics()).toContain('lanemesh_plugin_ready{namespace="default",plugin="guard",type="guard"} 0');

  for (const value of ['one', 'rotated']) {
    secrets.keys = { a: `${value}\n` };
    await bench.update([needy('guard')]);
    expect(await marks(bench)).toBe(value);
  }
  expect(metricSum(bench.metrics(), 'lanemesh_plugin_ready')).toBe(1);

  await bench.update([pluginOf('guard', { mrak: 'typo' })]);
  expect(await marks(bench)).toBe('rotated');
  expect(bench.host.status()[0].problem).toBe('spec.config.mrak: unknown field; did you mean "mark"?');
});

const asksTwice = (limit) =>
  typeOf('twice', () => ({
    async request(flow, next) {
      const first = await subrequest(flow, next, { body: await readBody(flow.exchange, 100), limit });
      const body = Buffer.from(`${JSON.parse(first.body).body}, again`);
      reply(flow.exchange, 200, new Headers(), (await subrequest(flow, next, { body, limit })).body);
    },
  }));

test('the rest of the chain can run twice, and what it notes when done reaches the log', async () => {
  const noting = typeOf('noting', () => ({
    request(flow, next) {
      flow.exchange.onDone(() => (flow.logFields = { runs: (flow.logFields?.runs ?? 0) + 1 }));
      next(flow);
    },
  }));
  const bench = await serve(
    [asksTwice(10_000), marker('a'), noting],
    ['twice', 'a', 'noting'].map((type) => pluginOf(type)),
  );
  const echoed = (await bench.send('/', { method: 'POST', body: 'hello' })).json();
  expect(echoed).toMatchObject({ body: 'hello, again', headers: { marks: 'a' } });
  expect(bench.finished).toMatchObject([{ attempts: 2, logFields: { runs: 2 } }]);
});

test('a subrequest has a limit, and ends when the client leaves', async () => {
  const small = await serve([asksTwice(10)], [pluginOf('twice')]);
  expect((await small.send()).headers['x-lanemesh-error']).toBe('response-too-large');

  const events = [];
  const upstream = createServer(
    (_, response) => (events.push('asked'), response.on('close', () => events.push('closed'))),
  );
  const bench = await serve([asksTwice(10)], [pluginOf('twice')], { upstream });
  const client = dialWire(bench.port).send('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  await expect.poll(() => events).toEqual(['asked']);
  client.socket.resetAndDestroy();
  await expect.poll(() => events).toEqual(['asked', 'closed']);
});
