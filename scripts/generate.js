// Writes the files that are made from the schemas. With --check it writes nothing, and fails if one is out of date.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseArgs } from 'node:util';
import { format, getFileInfo, resolveConfig } from 'prettier';
// Generators import the schemas from dist/.
import './build.js';

/**
 * Each is a module whose default export returns a list of outputs. `{ file, content }` is a whole file.
 * `{ file, section, content }` is what stands between `<!-- generated: SECTION -->` and `<!-- end generated -->`.
 */
const generators = [
  // One a line.
  './generators/resource-fields.js',
  './generators/ingress-annotations.js',
  './generators/commands.js',
  './generators/crds.js',
  './generators/pod-annotations.js',
  './generators/plugin-fields.js',
];

const root = join(import.meta.dirname, '..');
const { check } = parseArgs({ options: { check: { type: 'boolean' } } }).values;
const read = (file) => (existsSync(join(root, file)) ? readFileSync(join(root, file), 'utf8') : '');

function withSection(text, { file, section, content }) {
  const opening = `<!-- generated: ${section} -->`;
  const start = text.indexOf(opening);
  const end = text.indexOf('<!-- end generated -->', start);
  if (start < 0 || end < 0) throw new Error(`${file} needs the lines ${opening} and <!-- end generated -->`);
  return `${text.slice(0, start)}${opening}\n\n${content}\n\n${text.slice(end)}`;
}

async function formatted(file, text) {
  const filepath = join(root, file);
  const { ignored, inferredParser } = await getFileInfo(filepath, { ignorePath: join(root, '.prettierignore') });
  return ignored || !inferredParser ? text : format(text, { ...(await resolveConfig(filepath)), filepath });
}

const drafts = new Map();
for (const generator of generators) {
  for (const output of await (await import(generator)).default()) {
    const { file, section, content } = output;
    drafts.set(file, section === undefined ? content : withSection(drafts.get(file) ?? read(file), output));
  }
}

for (const [file, draft] of drafts) {
  const text = await formatted(file, draft);
  if (text === read(file)) continue;
  if (check) {
    console.error(`${file} is out of date: run "npm run generate"`);
    process.exitCode = 1;
  } else {
    mkdirSync(dirname(join(root, file)), { recursive: true });
    writeFileSync(join(root, file), text);
    console.log(`wrote ${file}`);
  }
}
