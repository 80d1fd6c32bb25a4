import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { Readable } from 'node:stream';
import { afterAll, expect, test } from 'vitest';
import { Scope } from '../../test/support/processes.js';
import { readManifests } from './read-manifests.js';

const scope = new Scope();
afterAll(scope.close);

function folderWith(...files) {
  const folder = scope.folder();
  for (const file of files) {
    mkdirSync(dirname(join(folder, file)), { recursive: true });
    writeFileSync(join(folder, file), `kind: ${file}`);
  }
  return folder;
}

test('a directory gives its manifests by name, each once', async () => {
  const folder = folderWith('b.YML', 'a.yaml', 'c.json', 'README.md', '.a.yaml', 'a.yaml~', 'sub/d.yaml');
  symlinkSync('..', join(folder, 'sub/loop'));
  const kinds = async (...args) => (await readManifests(...args)).manifests.map(({ kind }) => kind);
  expect(await kinds([folder, join(folder, 'a.yaml')])).toEqual(['a.yaml', 'b.YML', 'c.json']);
  expect(await kinds([folder], { recursive: true })).toEqual(['a.yaml', 'b.YML', 'c.json', 'sub/d.yaml']);
});

test('a ConfigMap mount gives its current version, under the names that the user knows', async () => {
  const folder = folderWith('..old/gone.yaml', '..new/a.yaml', '..new/added.yaml');
  symlinkSync('..new', join(folder, '..data'));
  // The kubelet mends these links only after it has moved ..data.
  for (const name of ['a.yaml', 'gone.yaml']) symlinkSync(`..data/${name}`, join(folder, name));
  const { manifests, problems } = await readManifests([folder], { recursive: true });
  expect(problems).toEqual([]);
  expect(manifests.map(({ file }) => relative(folder, file))).toEqual(['a.yaml', 'added.yaml']);
});

test('a missing file is a problem, and the other inputs are still read', async () => {
  const file = join(scope.folder(), 'no.yaml');
  const { manifests, problems } = await readManifests([file, '-'], { stdin: Readable.from([Buffer.from('kind: A')]) });
  expect(problems).toEqual([{ file, message: 'cannot be read: no such file or directory' }]);
  expect(manifests.map((one) => one.file)).toEqual(['<stdin>']);
});

test('endless input is cut off', async () => {
  async function* endless() {
    for (const chunk = Buffer.alloc(1 << 20); ;) yield chunk;
  }
  expect((await readManifests(['-'], { stdin: endless() })).problems[0].message).toContain('larger than 32 MB');
});
