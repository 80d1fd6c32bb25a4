// An upgrade replaces one process at a time, so the last release and today's code share stores and call each other.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startNacos } from '../../scripts/servers/nacos.js';
import { releaseBuild } from '../servers/release.js';
import { inParallel, send } from '../support/http.js';
import { chainOf, ingress, lane, laneGroup, Mesh, onHeader } from '../support/mesh.js';
import { root, Scope } from '../support/processes.js';

async function nacosStore(scope) {
  const nacos = await startNacos();
  scope.defer(() => nacos.stop());
  return `nacos://${nacos.address}`;
}

const folderStore = (scope) => `dir:${scope.folder()}`;

// The chain is a -> b -> c -> d. The sidecars of a and c are of the `first` build, and those of b and d of the
// `second`, so every call between services crosses from one build to the other. b has no gray instance.
describe.each([
  { first: 'old', second: 'new', store: 'a folder', open: folderStore },
  { first: 'new', second: 'old', store: 'a folder', open: folderStore },
  { first: 'old', second: 'new', store: 'Nacos', open: nacosStore },
  { first: 'new', second: 'old', store: 'Nacos', open: nacosStore },
])('$first, then $second, on $store', ({ first, second, open }) => {
  const scope = new Scope();
  afterAll(scope.close);
  const meshes = {};
  const gateways = {};
  const group = laneGroup('shop', { services: ['a', 'b', 'c', 'd'] });
  const gray = (spec = {}) => lane('gray', { group: 'shop', match: onHeader('x-canary', 'gray'), ...spec });
  const chain = async (build, headers = {}) => chainOf((await send(gateways[build].port, '/', { headers })).text);

  beforeAll(async () => {
    const store = await open(scope);
    meshes.old = new Mesh(scope, store, await releaseBuild());
    meshes.new = new Mesh(scope, store, root);
    // So that `apply` and `settled` wait for the proxies of both builds.
    meshes.new.proxies = meshes.old.proxies;
    await meshes[first].apply(group, gray());
    await Promise.all([
      meshes[first].service({ service: 'a', next: 'b' }),
      meshes[first].service({ service: 'a', tag: 'gray', next: 'b' }),
      meshes[second].service({ service: 'b', next: 'c' }),
      meshes[first].service({ service: 'c', next: 'd' }),
      meshes[first].service({ service: 'c', tag: 'gray', next: 'd' }),
      meshes[second].service({ service: 'd' }),
      meshes[second].service({ service: 'd', tag: 'gray' }),
    ]);
    for (const build of ['old', 'new']) gateways[build] = await meshes[build].gateway([ingress('shop', { '/': 'a' })]);
    await meshes.new.settled();
  });

  test.each(['old', 'new'])(
    'through the %s gateway, base stays in base and a lane stays in its lane',
    async (build) => {
      for (let round = 0; round < 10; round++) {
        expect(await chain(build)).toBe('A B C D');
        expect(await chain(build, { 'x-canary': 'gray' })).toBe('Agray B Cgray Dgray');
      }
    },
  );

  test('both gateways put the same users in a lane, which the other build has changed', async () => {
    await meshes[second].apply(gray({ ratio: 50, stickyBy: { header: 'x-user' } }));
    const chains = (build) => inParallel(40, 4, (user) => chain(build, { 'x-user': `user-${user}` }));
    const throughOld = await chains('old');
    expect(new Set(throughOld)).toEqual(new Set(['A B C D', 'Agray B Cgray Dgray']));
    expect(await chains('new')).toEqual(throughOld);
  });

  test('proxies of both builds honour a switch, and can be waited for', async () => {
    const canaries = () => Promise.all(['old', 'new'].map((build) => chain(build, { 'x-canary': 'gray' })));
    await meshes.new.run(['switch', 'off', 'gray', '--wait']);
    expect(await canaries()).toEqual(['A B C D', 'A B C D']);
    await meshes.new.run(['switch', 'on', 'gray', '--wait']);
    expect(await canaries()).toEqual(['Agray B Cgray Dgray', 'Agray B Cgray Dgray']);
  });
});
