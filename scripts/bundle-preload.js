// Writes lanemesh/register as one file, which the injector mounts into pods that have nothing else of the package.
import { join } from 'node:path';
import { build } from 'esbuild';

const [outfile] = process.argv.slice(2);
if (!outfile) throw new Error('usage: node scripts/bundle-preload.js FILE.mjs');

await build({
  entryPoints: [join(import.meta.dirname, '../sdk/register/index.ts')],
  outfile,
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
});
