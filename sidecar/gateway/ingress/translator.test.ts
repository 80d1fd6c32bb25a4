import { expect, test } from 'vitest';
import { higress, nginx } from '../../../test/support/ingress/rig.js';
import { ingress } from '../../../test/support/mesh.js';
import { UpstreamCache } from '../discovery/upstream-cache.js';
import { Objects } from '../sources/objects.js';
import { IngressTranslator } from './translator.js';

/** Gives a function that adds or replaces one Ingress, and returns every route by its path. */
function translating() {
  const objects = new Objects();
  const translator = new IngressTranslator(objects, new UpstreamCache({ objects }, 1));
  return (name, paths, annotations = {}) => {
    objects.put({ kind: 'Ingress', namespace: 'default', name, object: ingress(name, paths, { annotations }) });
    return Object.fromEntries(translator.translate().routes.map((route) => [route.name.path, route]));
  };
}

test('a reload makes anew only the routes that a change bears on', () => {
  const put = translating();
  put('a', { '/a': 'a' });
  let last = put('b', { '/b': 'b' });
  const changedBy = (...args) => {
    const before = last;
    last = put(...args);
    return Object.keys(last).filter((path) => last[path] !== before[path]);
  };
  expect(changedBy('b', { '/b': 'b' }, nginx({ 'enable-cors': true }))).toEqual(['/b']);
  expect(changedBy('canary', { '/a': 'a2' }, nginx({ canary: true, 'canary-weight': 5 }))).toEqual(['/a']);
  // Balancing holds for every route to the service, and an application root for every route of the host.
  expect(changedBy('c', { '/c': 'b' }, nginx({ 'load-balance': 'random' }))).toEqual(['/b', '/c']);
  expect(changedBy('d', { '/d': 'd' }, nginx({ 'app-root': '/d' }))).toEqual(['/a', '/b', '/c', '/d']);
});

test('shared limits are counted under the keys that released gateways use in Redis', () => {
  const routes = translating()('a', { '/x/': 'a' }, higress({ 'rate-limit': 5, 'concurrency-limit': 2 }));
  expect(routes['/x/'].stages.limits.map(({ key }) => key)).toEqual([
    'rate default/a ~/x',
    'concurrency default/a ~/x',
  ]);
});
