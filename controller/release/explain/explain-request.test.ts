import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { StoreMirror } from '../store-mirror.js';
import { readRoutes } from '../../../sidecar/gateway/read-routes.js';
import { groupOf, laneOf } from '../../../test/support/lane-objects.js';
import { asYaml, ingress } from '../../../test/support/mesh.js';
import { Scope } from '../../../test/support/processes.js';
import { explainRequest } from './explain-request.js';
import { routeFinder } from './find-route.js';

const onHeader = (header, equals) => ({ match: { all: [{ header, equals }] } });

function explain(lanes, url, headers = [], { entry = {}, rollouts = [], routes = undefined, ...sample } = {}) {
  const mirror = new StoreMirror();
  mirror.document('resources', [groupOf('shop', { services: ['a', 'b'], entry }), ...lanes]);
  mirror.document('rollouts', rollouts);
  const instance = (service, port, tag) => ({
    namespace: 'default',
    service,
    host: '127.0.0.1',
    port,
    tag,
    weight: 1,
    healthy: true,
  });
  mirror.instances('default', 'a', [instance('a', 1, ''), instance('a', 2, 'gray'), instance('a', 3, 'gray')]);
  mirror.instances('default', 'b', [instance('b', 4, '')]);
  return explainRequest(
    mirror,
    { url, headers, namespace: 'default', ...sample },
    routes && routeFinder(routes, readRoutes),
  );
}

const reasons = ({ lanes }) =>
  Object.fromEntries(lanes.map(({ name, taken, reason }) => [name, `${taken}: ${reason}`]));
const shares = ({ outcomes }) => Object.fromEntries(outcomes.map(({ lane, percent }) => [lane, percent]));

test('it names the rule that decided, why each other lane did not, and the instances', async () => {
  const rollout = { steps: [{ ratio: 5, duration: '1m' }] };
  const lanes = [
    laneOf('gray', { priority: 1, ...onHeader('canary', '灰度') }),
    laneOf('later', onHeader('canary', '灰度')),
    laneOf('other', onHeader('canary', 'blue')),
    laneOf('elsewhere', { ...onHeader('canary', '灰度'), priority: 2, routes: [{ pathPrefix: '/z' }] }),
    laneOf('off', { enabled: false }),
    laneOf('share', { ratio: 10 }),
    laneOf('bad', { rollout }),
  ];
  const rollouts = [
    { namespace: 'default', lane: 'bad', tag: 'bad', revision: '', phase: 'RolledBack', message: 'errors' },
  ];
  const answer = await explain(lanes, 'shop.example.com/a', ['Canary: 灰度'], { rollouts });
  expect(reasons(answer)).toEqual({
    gray: 'yes: it matches: header canary equals "灰度"',
    later: 'no: it matches too, but lane gray is tried first, by priority and then by name',
    other: 'no: it needs header canary equals blue, but the value is "灰度"; it has no ratio',
    elsewhere: 'no: none of its routes covers this host and path',
    off: 'no: it is disabled',
    share: 'no: its ratio of 10% applies only to what no match takes, and lane gray matched',
    bad: 'no: it was rolled back (errors)',
  });
  expect(answer.outcomes[0].hops).toEqual([
    { service: 'a', tag: 'gray', instances: ['127.0.0.1:2', '127.0.0.1:3'], fellBack: false },
    { service: 'b', tag: 'base', instances: ['127.0.0.1:4'], fellBack: true },
  ]);
});

test('ratios give every outcome with its chance, and a sticky key gives one', async () => {
  expect(shares(await explain([laneOf('blue', { ratio: 12.5 }), laneOf('gray', { ratio: 30 })], '/a'))).toEqual({
    blue: 12.5,
    gray: 30,
    base: 57.5,
  });
  expect(shares(await explain([laneOf('blue', { ratio: 40 }), laneOf('gray', { ratio: 60 })], '/a'))).toEqual({
    blue: 40,
    gray: 60,
  });
  const sticky = [laneOf('gray', { ratio: 50, stickyBy: { query: 'uid' } })];
  const answers = await Promise.all([1, 2, 3, 4, 5, 6, 7, 8].map((uid) => explain(sticky, `/a?uid=${uid}`)));
  const kinds = answers.map((answer) => `${JSON.stringify(shares(answer))} ${/falls \w+/.exec(reasons(answer).gray)}`);
  expect(new Set(kinds)).toEqual(new Set(['{"gray":100} falls inside', '{"base":100} falls outside']));
});

test('a claimed lane counts inside the mesh, and at an entry only if it is trusted', async () => {
  const ask = async (url, options?) => reasons(await explain([laneOf('gray')], url, ['x-mse-tag: gray'], options)).gray;
  expect(await ask('/a')).toMatch(/^no: .*does not trust that/);
  expect(await ask('/a', { entry: { trustIncoming: true } })).toMatch(/^yes/);
  expect(await ask('http://b/')).toMatch(/^yes/);
  expect(await ask('http://b/', { entry: { services: ['b'] } })).toMatch(/^no/);
});

test('fallback: none shows its 503, and a mistake is named', async () => {
  const { outcomes } = await explain([laneOf('gray', { ratio: 100, fallback: 'none' })], '/a');
  expect(outcomes[0].hops[1].failure).toMatch(/^503: b has no healthy instance in lane gray/);
  await expect(explain([], 'ftp://x')).rejects.toThrow('is not a URL');
  await expect(explain([], '/a', [], { service: 'nope' })).rejects.toThrow('there is no service "nope"');
});

test("with routes, the gateway's own table and canary rules find the entry", async () => {
  const scope = new Scope();
  onTestFinished(scope.close);
  const routes = join(scope.folder(), 'routes.yaml');
  const annotations = {
    'nginx.ingress.kubernetes.io/canary': 'true',
    'nginx.ingress.kubernetes.io/canary-by-header': 'try',
  };
  writeFileSync(
    routes,
    asYaml([ingress('main', { '/a': 'a', '/b': 'b' }), ingress('trial', { '/a': 'b' }, { annotations })]),
  );
  const lanes = [laneOf('gray', { ratio: 100, routes: [{ pathPrefix: '/b' }] })];
  const ask = (url, ...headers) => explain(lanes, url, headers, { routes });
  expect(await ask('localhost//b/x')).toMatchObject({ service: 'b', outcomes: [{ lane: 'gray' }] });
  expect(await ask('/a')).toMatchObject({ service: 'a', outcomes: [{ lane: 'base' }] });
  expect((await ask('/a', 'try: always')).entry).toBe('It enters through the gateway at b, by Ingress trial.');
  await expect(ask('/c')).rejects.toThrow('the gateway answers 404');

  const weighted = { ...annotations, 'nginx.ingress.kubernetes.io/canary-weight': '30' };
  writeFileSync(
    routes,
    asYaml([ingress('main', { '/a': 'a' }), ingress('trial', { '/a': 'b' }, { annotations: weighted })]),
  );
  expect((await ask('/a')).entry).toContain("A share of this route's requests goes to other backends");
  expect((await ask('/a', 'try: always')).entry).not.toContain('A share');
});
