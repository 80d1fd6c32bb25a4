// One value, as different clients encode it. Each character of a spelling is one byte on the wire.
import { createServer } from 'node:net';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { dialWire, wire } from '../support/http.js';
import { fileSource, nginx, higress, startRig } from '../support/ingress/rig.js';
import { lane, laneGroup, Mesh } from '../support/mesh.js';
import { Scope } from '../support/processes.js';

const scope = new Scope();
const utf8 = (text) => Buffer.from(text).toString('latin1');
const NAME = 'Jos\u00e9 M';
const DECOMPOSED = NAME.normalize('NFD');

const ESCAPED = ['Jos%C3%A9%20M', 'Jos%c3%a9%20M', 'Jos%C3%A9+M', 'Jose%CC%81%20M', 'Jos%E9+M'];
const RAW = [utf8(NAME), utf8(DECOMPOSED), NAME];
const QUOTED = [`"${utf8(NAME)}"`, '"Jos%C3%A9%20M"', '"Jos\\351 M"', '"Jos\\303\\251 M"'];
const REQUESTS = {
  header: [...RAW, ...ESCAPED].map((value) => ['/', `who: ${value}`]),
  cookie: [...RAW, ...ESCAPED, ...QUOTED].map((value) => ['/', `Cookie: a=1; who=${value}`]),
  query: [...RAW.map((value) => value.replace(' ', '+')), ...ESCAPED].map((value) => [`/?a=%&who=${value}`, 'a: 1']),
};

/** Answers with its name. Node's own server refuses raw bytes in a target. */
const named = (name) =>
  createServer((socket) => {
    const answer = () => socket.end(`HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n<${name}>`);
    wire(socket)
      .until('\r\n\r\n')
      .then(answer, () => socket.destroy());
  });

let rig, stage, entry;

beforeAll(async () => {
  rig = await startRig(scope, fileSource(scope));
  entry = await rig.mesh.serve(named('base'), { service: 'app' });
  await rig.mesh.serve(named('gray'), { service: 'app', tag: 'gray' });
  stage = rig.stage();
  await stage.service('main', [named('main')]);
  await stage.service('canary', [named('canary')]);
});
afterAll(scope.close);

async function servedBy(port, [target, field]) {
  const client = dialWire(port);
  client.send(`GET ${target} HTTP/1.1\r\nHost: ${stage.host}\r\n${field}\r\nConnection: close\r\n\r\n`);
  return /<(\w+)>/.exec(await client.all())[1];
}
const servers = async (port, requests) => [...new Set(await Promise.all(requests.map((it) => servedBy(port, it))))];

const setLane = (spec) =>
  rig.mesh.setResources(
    laneGroup('g', { services: ['app'], entry: { services: ['app'] } }),
    lane('gray', { group: 'g', ...spec }),
  );

describe.each(Object.keys(REQUESTS))('every spelling of a %s', (source) => {
  test.each([
    [{ equals: NAME }, 'gray'],
    [{ equals: DECOMPOSED }, 'gray'],
    [{ notEquals: NAME }, 'base'],
    [{ in: ['x', DECOMPOSED] }, 'gray'],
    [{ prefix: 'Jose\u0301' }, 'gray'],
    [{ prefix: 'Jose' }, 'base'],
    [{ regex: 'Jose\u0301 .' }, 'gray'],
    [{ regex: '\\pL{4} M' }, 'gray'],
  ])('meets a Lane with %j alike', async (operator, expected) => {
    await setLane({ match: { all: [{ [source]: 'who', ...operator }] } });
    expect(await servers(entry.inbound, REQUESTS[source])).toEqual([expected]);
  });

  test('falls in one bucket', async () => {
    for (const share of [25, 50, 75]) {
      await setLane({ match: { all: [{ [source]: 'who', percent: share }] } });
      expect(await servers(entry.inbound, REQUESTS[source])).toHaveLength(1);
      await setLane({ ratio: share, stickyBy: { [source]: 'who' } });
      expect(await servers(entry.inbound, REQUESTS[source])).toHaveLength(1);
    }
  });

  test.each([
    ['value', DECOMPOSED],
    ['pattern', '^Jose\u0301 M$'],
  ])("meets a canary's %s", async (kind, expected) => {
    const rule = higress({ [`canary-by-${source}`]: 'who', [`canary-by-${source}-${kind}`]: expected });
    await stage.apply(stage.ingress('main'), stage.ingress('canary', { ...nginx({ canary: true }), ...rule }));
    expect(await servers(stage.port, REQUESTS[source])).toEqual(['canary']);
  });
});

test('a rule that was written with escapes goes on matching', async () => {
  for (const operator of [{ equals: 'Jos%C3%A9%20M' }, { prefix: 'Jos%C3%A9' }, { regex: 'Jos%C3%A9%20.*' }]) {
    await setLane({ match: { all: [{ cookie: 'who', ...operator }] } });
    expect(await servers(entry.inbound, REQUESTS.cookie)).toEqual(['gray']);
  }
});

test("every spelling of a path is on a Lane's route", async () => {
  await setLane({ ratio: 100, routes: [{ pathPrefix: '/caf%C3%A9' }] });
  const served = (...paths) =>
    servers(
      entry.inbound,
      paths.map((path) => [path, 'a: 1']),
    );
  const spellings = ['/caf%C3%A9', '/caf%c3%a9/%E9', utf8('/caf\u00e9/x'), '/caf\xe9', '/caf%E9', '/cafe%CC%81?x'];
  expect(await served(...spellings)).toEqual(['gray']);
  expect(await served('/cafe', '/caf%C3%A9s', '/caf%C3%A9%2Fx', '/%63af%C3%A9')).toEqual(['base']);
});

test("every spelling of a path reaches an Ingress's canary", async () => {
  const path = '/caf\u00e9';
  const annotations = nginx({ canary: true, 'canary-by-header': 'go' });
  await stage.apply(
    stage.ingress('main'),
    stage.ingress('cafe', {}, { path, to: 'main' }),
    stage.ingress('canary', annotations, { path }),
  );
  const spellings = ['/caf%c3%a9', utf8(path), '/caf\xe9/x', '/caf%E9', '/cafe%CC%81'];
  expect(
    await servers(
      stage.port,
      spellings.map((target) => [target, 'go: always']),
    ),
  ).toEqual(['canary']);
});

test.each([
  ['a prefix', '/caf\u00e9', higress({ 'rewrite-target': '/to' })],
  ['a pattern', '/caf\u00e9(/.*)', nginx({ 'rewrite-target': '/to$1', 'use-regex': true })],
])('every spelling of a path is rewritten by %s', async (_, path, annotations) => {
  const own = rig.stage();
  await own.service('echo');
  await own.apply(own.ingress('echo', annotations, { path }));
  for (const spelling of ['/caf%C3%A9/x', '/caf%E9/x', '/cafe%CC%81/x'])
    expect((await own.seen(spelling)).url).toBe('/to/x');
});

test('explain reads a value as the entry does', async () => {
  await setLane({ match: { all: [{ cookie: 'who', equals: NAME }] }, routes: [{ pathPrefix: '/caf%c3%a9' }] });
  const args = ['explain', 'http://app/cafe\u0301', '-H', 'Cookie: who=Jos%C3%A9+M'];
  expect(await new Mesh(scope, rig.mesh.url).run(args)).toContain('it matches: cookie who');
});
