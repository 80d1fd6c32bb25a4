// An ESLint rule: which folder may import which. It covers static, dynamic and type imports.
import { dirname, join, relative, sep } from 'node:path';

const root = join(import.meta.dirname, '..');

const core = ['core', 'core/schema', 'core/lanes', 'core/store', 'core/mesh', 'core/kubernetes', 'core/manifests'];
const engine = [...core, 'sidecar/proxy', 'sidecar/routing', 'sidecar/telemetry'];
const plugins = ['sidecar/plugins/kit', 'sidecar/plugins/builtin', 'sidecar/plugins/runtime'];
const dataPlane = [...engine, ...plugins, 'sidecar/data-plane'];
const gateway = (...folders) => folders.map((folder) => `sidecar/gateway/${folder}`);
/** What a folder that turns objects into routes builds on. */
const translator = [
  ...engine,
  ...gateway('matching', 'limits', 'sources', 'passwords', 'tls', 'stages', 'routes', 'discovery'),
];
const release = [...core, 'controller/release'];

/**
 * Each part, with the others that it may import. A file belongs to the deepest folder here that holds it. A part may
 * name only parts above it, so no two import each other.
 */
export const parts = new Map([
  ['core', []],
  ['core/schema', ['core']],
  ['core/lanes', ['core', 'core/schema']],
  ['core/store', ['core', 'core/schema', 'core/lanes']],
  ['core/mesh', ['core', 'core/lanes', 'core/store']],
  ['core/kubernetes', ['core', 'core/schema', 'core/lanes', 'core/store', 'core/mesh']],
  ['core/manifests', ['core', 'core/schema', 'core/lanes']],

  ['sidecar/proxy', ['core']],
  ['sidecar/routing', [...core, 'sidecar/proxy']],
  ['sidecar/telemetry', [...core, 'sidecar/proxy', 'sidecar/routing']],
  ['sidecar/plugins/kit', engine],
  ['sidecar/plugins/builtin', ['sidecar/plugins/kit']],
  ['sidecar/plugins/runtime', [...engine, 'sidecar/plugins/kit', 'sidecar/plugins/builtin']],
  ['sidecar/data-plane', [...engine, ...plugins]],
  ['sidecar/workload', dataPlane],

  ['sidecar/gateway/matching', engine],
  ['sidecar/gateway/limits', core],
  ['sidecar/gateway/sources', core],
  ['sidecar/gateway/passwords', [...engine, ...gateway('sources')]],
  ['sidecar/gateway/tls', [...engine, ...gateway('matching', 'sources')]],
  ['sidecar/gateway/stages', [...engine, ...gateway('matching', 'limits', 'passwords', 'tls')]],
  ['sidecar/gateway/routes', [...engine, ...gateway('matching', 'tls', 'stages')]],
  ['sidecar/gateway/discovery', [...engine, ...gateway('sources', 'tls', 'routes')]],
  ['sidecar/gateway/ingress', translator],
  ['sidecar/gateway/workers', [...dataPlane, ...gateway('limits')]],
  ['sidecar/gateway', [...dataPlane, ...translator, ...gateway('ingress', 'workers')]],

  ['controller/release', [...core, 'sidecar/proxy', 'sidecar/routing', 'sidecar/gateway/routes']],
  ['controller/console', release],
  ['controller/operator', [...release, 'controller/console', 'sidecar/telemetry']],

  ['injector', core],
  ['sdk', ['core', 'core/lanes']],
  ['examples', ['sdk']],
]);

/** These may import any part, and no part may import them. */
const CALLERS = ['cli', 'scripts', 'bin'];

const inside = (path, folder) => path === folder || path.startsWith(`${folder}/`);

function partOf(path) {
  const holders = [...parts.keys()].filter((folder) => inside(path, folder));
  return holders.sort((a, b) => b.length - a.length)[0];
}

/** Why `file` may not import `imported`, or undefined if it may. Both paths start at the project's root. */
export function objection(file, imported) {
  if (inside(imported, 'test')) return 'only a test may import from test/';
  if (!file.includes('/') || CALLERS.some((folder) => inside(file, folder))) return undefined;
  const part = partOf(file);
  if (part === undefined) return `${dirname(file)}/ is not a part in scripts/import-rules.js`;
  const allowed = [part, ...parts.get(part)];
  if (allowed.includes(partOf(imported))) return undefined;
  return `${part}/ may import only ${allowed.join(', ')}; not ${imported}`;
}

const fromRoot = (path) => relative(root, path).replaceAll(sep, '/');

export default {
  meta: { type: 'problem', schema: [] },
  create(context) {
    const check = ({ source }) => {
      if (typeof source?.value !== 'string' || !source.value.startsWith('.')) return;
      const imported = join(dirname(context.filename), source.value);
      const message = objection(fromRoot(context.filename), fromRoot(imported));
      if (message) context.report({ node: source, message });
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
