// An ESLint rule: which folder may import which. It covers static, dynamic and type imports.
import { dirname, join, relative, sep } from 'node:path';

const root = join(import.meta.dirname, '..');

/** The first folder that holds a file decides. Folders that are not listed may import anything. */
const mayImport = [
  ['core/lanes', ['core/lanes']],
  ['core', ['core']],
  ['sidecar/proxy', ['sidecar/proxy', 'core/address.js', 'core/log.js']],
  ['sidecar', ['sidecar', 'core']],
  ['injector', ['injector', 'core']],
  ['controller', ['controller', 'core']],
  ['sdk', ['sdk', 'core/lanes']],
  ['examples', ['examples', 'sdk']],
];

const inside = (path, folder) => path === folder || path.startsWith(`${folder}/`);
const fromRoot = (path) => relative(root, path).replaceAll(sep, '/');

export default {
  meta: { type: 'problem', schema: [] },
  create(context) {
    const rule = mayImport.find(([folder]) => inside(fromRoot(context.filename), folder));
    if (!rule) return {};
    const [folder, allowed] = rule;
    const check = ({ source }) => {
      if (typeof source?.value !== 'string' || !source.value.startsWith('.')) return;
      const target = fromRoot(join(dirname(context.filename), source.value));
      if (allowed.some((other) => inside(target, other))) return;
      context.report({ node: source, message: `${folder}/ may import only ${allowed.join(', ')}; not ${target}` });
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
      TSImportType: check,
    };
  },
};
