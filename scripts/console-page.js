// The console's page: one script, one style sheet and a font, so that it needs nothing from a network.
import { build } from 'esbuild';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

const folderOf = (name) => dirname(createRequire(import.meta.url).resolve(`${name}/package.json`));

export const PAGE_SOURCE = join(import.meta.dirname, '../controller/console/browser');

/** Resolves to the files that belong in `outdir`, each a `path` and its `contents`. */
export async function consolePage(outdir) {
  const { outputFiles } = await build({
    entryPoints: ['main.tsx', 'styles/console.css'].map((file) => ({ in: join(PAGE_SOURCE, file), out: 'console' })),
    outdir,
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2023',
    external: ['*.woff2'],
    tsconfig: join(import.meta.dirname, '../tsconfig.browser.json'),
    write: false,
  });
  const inter = folderOf('@fontsource-variable/inter');
  const copies = {
    'index.html': join(PAGE_SOURCE, 'index.html'),
    'icon.svg': join(PAGE_SOURCE, 'icon.svg'),
    'inter.woff2': join(inter, 'files/inter-latin-wght-normal.woff2'),
    'LICENSE-inter': join(inter, 'LICENSE'),
    'LICENSE-preact': join(folderOf('preact'), 'LICENSE'),
  };
  const copied = Object.entries(copies).map(([name, from]) => ({
    path: join(outdir, name),
    contents: readFileSync(from),
  }));
  return [...outputFiles, ...copied];
}
