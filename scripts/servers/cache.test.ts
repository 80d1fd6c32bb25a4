import { mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Scope } from '../../test/support/processes.js';
import { cached, cacheFolder } from './cache.js';

const scope = new Scope();
const build = vi.fn(({ output }) => writeFileSync(join(output, 'server'), ''));
beforeEach(() => {
  vi.stubEnv('XDG_CACHE_HOME', scope.folder());
  vi.spyOn(process.stderr, 'write').mockImplementation(() => true);
  build.mockClear();
});
afterEach(() => (vi.unstubAllEnvs(), vi.restoreAllMocks(), scope.close()));

test('callers share one build of each version, and see its progress', async () => {
  const folders = await Promise.all(['1', '1', '2'].map((version) => cached('x', version, build)));
  expect(folders.map((folder) => readdirSync(folder))).toEqual([['server'], ['server'], ['server']]);
  expect(build).toHaveBeenCalledTimes(2);
  expect(process.stderr.write).toHaveBeenCalledWith(expect.stringMatching(/x 1 .* building/));
});

test('a failed build leaves nothing, and says what the program printed', async () => {
  const failing = ({ run }) => run(process.execPath, ['-e', 'console.error(6 * 7); process.exit(3)']);
  await expect(cached('x', '1', failing)).rejects.toThrow(/failed \(3\):\s+.*42/);
  expect(readdirSync(cacheFolder())).toEqual([]);
});

test('the lock and the draft of a killed build are cleared away', async () => {
  const dead = scope.start(process.execPath, ['-e', '']);
  await dead.exited;
  mkdirSync(join(cacheFolder(), `x-1.draft-${dead.child.pid}`), { recursive: true });
  symlinkSync(String(dead.child.pid), join(cacheFolder(), 'x-1.lock'));
  await cached('x', '1', build);
  expect(readdirSync(cacheFolder())).toEqual(['x-1']);
});
