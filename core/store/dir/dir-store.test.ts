import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { Scope } from '../../../test/support/processes.js';
import { instance, lane, storeContract, storesIn } from '../../../test/support/store-contract.js';
import { log } from '../../log.js';
import { writeWhole } from '../write-whole.js';

describe('the store contract', () => {
  storeContract(
    (scope) => `dir:${join(scope.folder(), 'not yet', 'made')}`,
    (scope, url, name, text) => writeWhole(join(url.slice('dir:'.length), `${name}.json`), text),
  );
});

describe('a dir store', () => {
  const scope = new Scope();
  const { open, watch } = storesIn(scope);
  let folder, url, store;
  beforeEach(async () => {
    folder = join(scope.folder(), 'store');
    store = await open((url = `dir:${folder}`));
    for (const level of ['warn', 'error']) vi.spyOn(log, level).mockImplementation(() => undefined);
  });
  afterEach(() => scope.close().finally(vi.restoreAllMocks));

  test('loses no running instance when its folder is deleted', async () => {
    await store.register(instance());
    const seen = await watch(url);
    const reported = vi.spyOn(seen, 'instances');
    rmSync(folder, { recursive: true });
    await store.update('resources', () => [lane('gray')]);
    await expect.poll(() => seen.documents.resources).toEqual([lane('gray')]);
    await expect.poll(() => store.instances()).toEqual([instance()]);
    expect(reported).not.toHaveBeenCalled();
  });

  test('is away while its folder is missing, and keeps the lanes', async () => {
    await store.update('resources', () => [lane('gray')]);
    const seen = await watch(url);
    rmSync(folder, { recursive: true });
    await expect.poll(() => seen.store.connected).toBe(false);
    expect(seen.documents.resources).toEqual([lane('gray')]);
    await store.update('resources', () => [lane('blue')]);
    await expect.poll(() => seen.documents.resources).toEqual([lane('blue')]);
  });

  test.runIf(process.platform === 'linux')(
    'ignores a file whose process id has passed to another program',
    async () => {
      await store.register(instance());
      const files = join(folder, 'instances');
      const [name] = readdirSync(files);
      writeFileSync(join(files, `${process.ppid}.old.json`), readFileSync(join(files, name)));
      expect(await store.instances()).toEqual([instance()]);
    },
  );

  test('ignores a damaged instance file, and keeps the last good document', async () => {
    await store.update('resources', () => [lane('gray')]);
    const seen = await watch(url);
    writeFileSync(join(folder, 'instances', `${process.pid}.x.json`), '{"formatVersion":1,"instance":{"service":"a"}}');
    writeFileSync(join(folder, 'resources.json'), '{"formatVersion":2,"items":[]}');
    await expect.poll(() => log.error).toHaveBeenCalled();
    expect([seen.history, seen.documents.resources]).toEqual([[], [lane('gray')]]);
    await expect(store.update('resources', () => [])).rejects.toThrow('upgrade Lanemesh');
  });

  test('reads a document that an editor saved with a byte-order mark', async () => {
    mkdirSync(folder);
    writeFileSync(
      join(folder, 'resources.json'),
      `\ufeff{"formatVersion":1,\r\n"items":[${JSON.stringify(lane('a'))}]}`,
    );
    expect(await store.read('resources')).toEqual([lane('a')]);
  });

  test('names the cause when its path is a file', async () => {
    writeFileSync(folder, '');
    await expect(store.read('resources')).rejects.toThrow(`cannot use the store ${url}: ENOTDIR`);
    await expect(store.instances()).rejects.toThrow(`cannot use the store ${url}: ENOTDIR`);
  });
});
