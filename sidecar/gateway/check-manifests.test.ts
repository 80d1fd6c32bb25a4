import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseManifests } from '../../core/manifests/parse-manifests.js';
import { formatProblems } from '../../core/manifests/problem.js';
import { higress, mse, nginx, secret } from '../../test/support/ingress/rig.js';
import { asYaml, ingress } from '../../test/support/mesh.js';
import { lanemesh, root } from '../../test/support/processes.js';
import { families } from './ingress/annotations/families.js';
import { readAnnotations } from './ingress/annotations/read-annotations.js';
import { checkManifests } from './check-manifests.js';

const check = (...objects) => formatProblems(checkManifests(parseManifests(asYaml(objects), 'f').manifests, 'default'));
const route = (annotations, name = 'a', path = '/') => ingress(name, { [path]: 'app' }, { annotations });

test.for([
  [nginx({ 'configuration-snippet': 'x' }), 'snippets are not run; use'],
  [nginx({ 'backend-protocol': 'FCGI' }), '"FCGI" is not one of HTTP,'],
  [nginx({ 'canary-weight': 5 }), 'has no effect without canary'],
  [nginx({ canary: true, 'canary-weight': 101 }), 'is more than the total'],
  [nginx({ 'custom-http-errors': 404 }), 'needs default-backend'],
  [nginx({ 'upstream-hash-by': '$nothing' }), '"$nothing" is not one of $host'],
  [nginx({ 'auth-url': 'https://$host/auth' }), 'a client chooses freely'],
  [nginx({ 'rewrite-target': '/$1' }), 'has no group 1'],
  [nginx({ 'permanent-redirect': 'example.com' }), 'starts with http'],
  [mse({ destination: '60% a\n30% b' }), 'adds up to 90%'],
  [mse({ 'request-header-control-add': 'Content-Length 1' }), 'belongs to the connection'],
  [mse({ 'ssl-cipher': 'AES128-SHA,NOPE' }), /"NOPE" is not a cipher.*host's routes refuse/],
  [mse({ 'tls-max-protocol-version': 'TLSv1.1' }), 'is below tls-min'],
  [{ ...nginx({ timeout: 1 }), ...higress({ timeout: 2 }) }, 'disagrees with nginx.ingress'],
])('%j is reported', ([annotations, words]) => {
  expect(check(route(annotations))).toMatch(words);
});

test('Ingresses are checked against each other and against the Secrets that are there', () => {
  expect(check(route({}), route({}, 'b'))).toContain('Ingress default/a has the same host and path');
  const canary = (name) => route(nginx({ canary: true, 'canary-weight': 60 }), name);
  expect(check(route({}), canary('b'), canary('c'))).toContain('add up to more than the whole');
  const domain = (range, name) => route(mse({ 'domain-whitelist-source-range': range }), name, `/${name}`);
  expect(check(domain('10.0.0.1', 'a'), domain('10.0.0.2', 'b'))).toContain('sets this otherwise');
  const locked = route(nginx({ 'auth-type': 'basic', 'auth-secret': 'users' }));
  expect(check(locked, secret('users', { auth: 'ann:rl0uE2CuBWlqw' }))).toContain('in an unknown form');
  expect(check(locked, canary('b'), route({ 'example.com/other': 'x', ...nginx({ 'auth-url': '' }) }, 'c', '/c'))).toBe(
    '',
  );
});

test('no annotation value throws, and an access rule that is not applied closes its route', () => {
  const keys = Object.entries(families).flatMap(([family, { keys }]) =>
    Object.keys(keys).map((name) => [family, name]),
  );
  const value = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.string({ unit: fc.constantFrom(...'$%/{}():,.*\n 019ah-') }),
  );
  const property = fc.property(fc.constantFrom(...keys), value, ([family, name], text) => {
    const { settings, written, closes } = readAnnotations(mse({ [name]: text }), 'default');
    if (families[family].guards && written.has(family) && !settings[family]) expect(closes).toBeDefined();
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

test("the manual's example is valid, and a slip in it is reported as the manual shows", async () => {
  const page = readFileSync(join(root, 'docs/gateway.md'), 'utf8');
  const [, example] = /```yaml\n# routes.yaml\n(.*?)```/s.exec(page);
  expect(await lanemesh(['validate', '-f', '-'], { input: example })).toMatchObject({
    code: 0,
    stdout: 'ingress/shop is valid\n',
  });
  const { code, stderr } = await lanemesh(['validate', '-f', '-'], {
    input: `#\n${example.replace('rewrite-target', 'rewrite-taget')}`,
  });
  expect(code).toBe(1);
  expect(stderr).toContain(/^routes\.yaml(:7: .*)$/m.exec(page)[1]);
});

test('validate refuses a misspelt kind, as the gateway does', async () => {
  const { code, stderr } = await lanemesh(['validate', '-f', '-'], {
    input: asYaml([{ ...route({}), kind: 'ingress' }]),
  });
  expect([code, stderr]).toEqual([1, expect.stringContaining('kind: must be written as Ingress')]);
});
