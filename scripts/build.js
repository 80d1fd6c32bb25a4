// Compiles each source file to dist/. Types are checked by `npm run typecheck`, not here.
import { build } from 'esbuild';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { consolePage, PAGE_SOURCE } from './console-page.js';

const root = join(import.meta.dirname, '..');
const dist = join(root, 'dist');
const filesIn = (folder) =>
  existsSync(folder)
    ? readdirSync(folder, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => join(entry.parentPath, entry.name))
    : [];

const { include } = JSON.parse(readFileSync(join(root, 'tsconfig.json'), 'utf8'));
const page = consolePage(join(dist, 'controller/console/page'));
const { outputFiles } = await build({
  entryPoints: include
    .flatMap((folder) => filesIn(join(root, folder)))
    .filter((file) => file.endsWith('.ts') && !/\.(test|d)\.ts$/.test(file) && !file.startsWith(PAGE_SOURCE)),
  outbase: root,
  outdir: dist,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  write: false,
});

// Unchanged files are left alone, so a build does not disturb a demo or a test that is running.
const stale = new Set(filesIn(dist).filter((file) => file.endsWith('.js')));
for (const { path, contents } of [...outputFiles, ...(await page)]) {
  stale.delete(path);
  if (existsSync(path) && readFileSync(path).equals(contents)) continue;
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, contents);
}
for (const file of stale) rmSync(file);
