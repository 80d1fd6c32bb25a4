import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { log } from '../../../core/log.js';
import { scopeForEachTest } from '../../../test/support/test-scope.js';
import { Objects } from './objects.js';
import { ParsedFile } from './parsed-file.js';
import { FileSource } from './file-source.js';

const scope = scopeForEachTest();

const service = (name, label = 'x') => `---\nkind: Service\nmetadata:\n  name: ${name}\n  labels: { v: ${label} }\n`;

async function watch(path) {
  const objects = new Objects();
  const source = new FileSource(path, 'default');
  await source.start(objects);
  scope.defer(() => source.stop());
  return {
    objects,
    names: () =>
      objects
        .all('Service')
        .map(({ name }) => name)
        .sort(),
  };
}

test('an unchanged document gives the same object, and its lines follow it', () => {
  const file = new ParsedFile('f.yaml', 'default');
  file.update(Buffer.from(service('a') + service('b', '1.10')));
  const [a, b] = file.objects;
  expect(b.object.metadata.labels).toEqual({ v: '1.10' });
  file.update(Buffer.from(`# two\n# lines\n${service('a', 'y')}${service('b', '1.10')}`));
  expect([file.objects[0] === a, file.objects[1] === b]).toEqual([false, true]);
  expect(file.locate(b, [{ path: ['metadata', 'labels'], message: 'here' }])).toMatchObject([{ line: 12 }]);
});

test('a kind with a slip in it is reported, and one that the gateway has no use for is not', () => {
  const file = new ParsedFile('f.yaml', 'default');
  file.update(Buffer.from('kind: IngressClass\n---\nkind: ingress\n'));
  expect(file.problems).toMatchObject([{ line: 3, message: 'must be written as Ingress' }]);
});

test('only a changed file is read; a broken one keeps its objects, and a removed one loses them', async () => {
  const errors = vi.spyOn(log, 'error').mockImplementation(() => undefined);
  const folder = scope.folder();
  mkdirSync(join(folder, 'deep'));
  writeFileSync(join(folder, 'deep/a.yaml'), service('a'));
  writeFileSync(join(folder, 'b.yml'), service('b'));
  const { names } = await watch(folder);
  const reads = vi.spyOn(ParsedFile.prototype, 'update');

  writeFileSync(join(folder, 'b.yml'), `${service('c')}---\nkind: [\n`);
  await expect.poll(names).toEqual(['a', 'b', 'c']);
  expect(errors.mock.calls[0][1].problem).toMatch(/b\.yml:\d+: not valid YAML/);
  rmSync(join(folder, 'deep/a.yaml'));
  await expect.poll(names).toEqual(['b', 'c']);
  expect(reads).toHaveBeenCalledTimes(1);
});

test('a mounted ConfigMap changes as a whole', async () => {
  const folder = scope.folder();
  const publish = (version) => {
    mkdirSync(join(folder, `..${version}`));
    writeFileSync(join(folder, `..${version}/routes.yaml`), service(version));
    symlinkSync(`..${version}`, join(folder, '..next'));
    renameSync(join(folder, '..next'), join(folder, '..data'));
  };
  publish('one');
  symlinkSync('..data/routes.yaml', join(folder, 'routes.yaml'));
  const watchers = [await watch(folder), await watch(join(folder, 'routes.yaml'))];
  publish('two');
  await expect.poll(() => watchers.map(({ names }) => names())).toEqual([['two'], ['two']]);
});
