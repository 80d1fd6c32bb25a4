// Routes that no Ingress could give, written in the model's own terms and served over real sockets.
import { expect, test } from 'vitest';
import { echoServer, inParallel, send, tally } from '../../test/support/http.js';
import { anyPort } from '../../test/support/in-process.js';
import { withEvenDraws } from '../../test/support/ingress/rig.js';
import { scopeForEachTest } from '../../test/support/test-scope.js';
import { Listener } from '../proxy/listener.js';
import { Catalog } from '../routing/catalog.js';
import { Flow } from '../routing/flow.js';
import { ServiceUpstream } from '../routing/service-upstream.js';
import { literalPath } from './matching/match-table.js';
import { ValueMatch } from './matching/value-match.js';
import { requestPath } from './request-path.js';
import { Backend } from './routes/backend.js';
import { RouteTable } from './routes/route-table.js';

const scope = scopeForEachTest();

async function backend(name, more = {}, server = echoServer(name)) {
  const endpoints = [{ host: '127.0.0.1', port: await scope.listen(server), tag: '', weight: 1 }];
  const current = new ServiceUpstream({ ...new Catalog('default').describeService('default', name), endpoints });
  return new Backend({ name, service: { current, protocol: undefined, labels: new Map() }, ...more });
}

function route(path, more) {
  const name = { namespace: 'default', ingress: 'model', host: '', path };
  return {
    name,
    host: { name: '' },
    matches: [{ path: literalPath('prefix', path) }],
    stages: {},
    backends: [],
    ...more,
  };
}

/** Resolves to the port of a listener with that name. */
async function serve(routes, name = 'http') {
  const table = new RouteTable();
  table.update({ routes });
  const onward = requestPath(table, name, { forwarded: { vouchedHeaders: [] }, pluginsFor: () => ({}) });
  const listener = new Listener({ handle: (exchange) => onward(new Flow(exchange, 'gateway')) });
  scope.defer(() => listener.close(0));
  return (await listener.listen(anyPort)).port;
}

async function who(...request) {
  const answer = await send(...request);
  return answer.status === 200 ? answer.json().name : answer.status;
}

test('backends share requests by weight, and the share of an invalid reference gets 500', async () => {
  const none = await backend('none', { weight: 0 });
  const backends = [await backend('a', { weight: 5 }), none, await backend('b', { weight: 3 })];
  const port = await serve([
    route('/', { backends, invalidWeight: 2 }),
    route('/drained', { backends: [none] }),
    route('/empty'),
  ]);
  const answers = await withEvenDraws(20, () => inParallel(20, 1, () => who(port, '/')));
  expect(tally(answers)).toEqual({ a: 10, b: 6, 500: 4 });
  expect([await who(port, '/drained'), await who(port, '/empty')]).toEqual([500, 500]);
});

test('a request finds its route by listener, method and header', async () => {
  const matches = [
    { path: literalPath('prefix', '/'), method: 'POST', values: [new ValueMatch('header', 'X-V', '2')] },
  ];
  const routes = [
    route('/', { backends: [await backend('old')] }),
    route('/', { backends: [await backend('new')], matches, listeners: ['internal'] }),
  ];
  const internal = await serve(routes, 'internal');
  const outside = await serve(routes, 'http');
  const request = { method: 'POST', headers: { 'x-v': '2' } };
  expect(await who(internal, '/', request)).toBe('new');
  expect(await who(internal, '/', { ...request, method: 'PUT' })).toBe('old');
  expect(await who(outside, '/', request)).toBe('old');
});

test('stages take plain options', async () => {
  const copied = [];
  const mirrorTo = async (name) => {
    const server = echoServer(name).on('request', ({ url }) => copied.push(`${name} ${url}`));
    return { share: 1, backend: await backend(name, {}, server) };
  };
  const stages = {
    rewritePath: { from: literalPath('prefix', '/old'), to: () => '/new', replaces: 'prefix' },
    requestHeaders: { remove: ['X-Secret'], set: [['X-Set', 'yes']], add: [] },
    mirrors: [await mirrorTo('one'), await mirrorTo('two')],
  };
  const redirecting = {
    redirect: { status: 307, location: () => '/old' },
    responseHeaders: { remove: [], set: [], add: [['X-Moved', 'yes']] },
  };
  const port = await serve([
    route('/old', { backends: [await backend('app', { stages })] }),
    route('/older', { stages: redirecting }),
  ]);

  const seen = (await send(port, '/old/x?q=1', { headers: { 'x-secret': '1' } })).json();
  expect([seen.url, seen.headers['x-set'], seen.headers['x-secret']]).toEqual(['/new/x?q=1', 'yes', undefined]);
  await expect.poll(() => copied.toSorted()).toEqual(['one /new/x?q=1', 'two /new/x?q=1']);
  expect(await send(port, '/older')).toMatchObject({ status: 307, headers: { location: '/old', 'x-moved': 'yes' } });
});
