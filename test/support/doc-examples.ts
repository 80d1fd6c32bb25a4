import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { root } from './processes.js';

/** The code blocks of a page in docs/, by the file name in each one's first line. A block without a name is an error. */
export function docExamples(page) {
  const text = readFileSync(join(root, 'docs', page), 'utf8');
  return Object.fromEntries(
    [...text.matchAll(/^```js\n(.*?)^```$/gms)].map(([, code]) => {
      const name = /^\/\/ (\S+\.[cm]?js)\b/.exec(code)?.[1];
      if (!name) throw new Error(`an example in ${page} names no file, so no test runs it:\n${code}`);
      return [name, code];
    }),
  );
}

/** Makes `folder` a user's project that has `files`, with this package and the named others installed. */
export function writeProject(folder, files, packages = []) {
  const place = (path) => (mkdirSync(dirname(join(folder, path)), { recursive: true }), join(folder, path));
  for (const [name, text] of Object.entries({ 'package.json': '{"type":"module"}', ...files })) {
    writeFileSync(place(name), text);
  }
  symlinkSync(root, place('node_modules/lanemesh'));
  for (const name of packages) symlinkSync(join(root, 'node_modules', name), place(`node_modules/${name}`));
  return folder;
}
