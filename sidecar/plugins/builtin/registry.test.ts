import { join } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { pluginTypes } from './registry.js';

/** The npm packages that importing a file loads at once. Dynamic imports are left out. */
async function librariesOf(file) {
  const { metafile } = await build({
    entryPoints: [join(import.meta.dirname, file)],
    bundle: true,
    write: false,
    metafile: true,
    format: 'esm',
    platform: 'node',
    packages: 'external',
  });
  const libraries = new Set();
  const files = new Set([Object.values(metafile.outputs)[0].entryPoint]);
  for (const each of files) {
    for (const { path, kind, external } of metafile.inputs[each].imports) {
      if (kind === 'dynamic-import' || path.startsWith('node:')) continue;
      if (external) libraries.add(path.split('/')[0]);
      else files.add(path);
    }
  }
  return [...libraries].sort();
}

test('the registry loads no library', async () => {
  expect(await librariesOf('registry.ts')).toEqual([]);
});

test('the kit makes no plugin load a library that it does not use', async () => {
  const loaded = {};
  for (const { name } of pluginTypes) loaded[name] = await librariesOf(`${name}/plugin.ts`);
  expect(loaded).toEqual({
    'frontend-gray': ['htmlparser2', 'zod'],
    'kafka-logger': ['re2js', 'zod'],
    'rocketmq-logger': ['re2js', 'zod'],
    'ai-statistics': ['zod'],
    'graphql-proxy-cache': ['graphql', 'zod'],
    'proxy-cache': ['zod'],
    'ai-data-masking': ['re2js', 'zod'],
    'ai-json-resp': ['ajv', 'ajv-draft-04', 're2js', 'undici', 'zod'],
    'ai-proxy-multi': ['undici', 'zod'],
  });
});
