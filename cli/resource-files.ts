import { namespaceName } from '../core/schema/field-schemas.js';
import { parseFields } from '../core/schema/parse-fields.js';
import type { Manifest } from '../core/manifests/manifest.js';
import type { Manifests } from '../core/manifests/parse-manifests.js';
import { formatProblems } from '../core/manifests/problem.js';
import { readManifests } from '../core/manifests/read-manifests.js';
import { ResourceSet } from '../core/manifests/resource-set.js';
import { UserError } from '../core/user-error.js';
import { optional, repeated, text, toggle } from './flags.js';
import type { FlagValues, ValueType } from './flags.js';
import { manifestChecks } from './manifest-checks.js';

const namespace: ValueType<string> = {
  value: 'NAME',
  parse(given) {
    const [problem] = parseFields(namespaceName, given).problems;
    if (problem) throw new Error(problem.message);
    return given;
  },
};

// It has no default of its own, because only a namespace that the user gave can disagree with a file.
export const namespaceFlag = optional(namespace, 'the namespace (default "default")', { short: 'n' });

export const fileFlags = {
  file: repeated(text('PATH'), 'a YAML or JSON file, a directory, or - for standard input; may be repeated', {
    short: 'f',
  }),
  recursive: toggle('read subdirectories too', { short: 'R' }),
  namespace: namespaceFlag,
};

/** `operands` are paths too, since the shell turns `-f *.yaml` into one flag and many operands. */
export async function readManifestFiles(flags: FlagValues<typeof fileFlags>, operands: string[]): Promise<Manifests> {
  const paths = [...flags.file, ...operands];
  if (paths.length === 0) throw new UserError('name a file or directory with -f PATH, or standard input with -f -');
  const found = await readManifests(paths, { recursive: flags.recursive });
  if (found.manifests.length + found.problems.length === 0) {
    throw new UserError(
      `there are no manifests in ${paths.map((path) => (path === '-' ? '<stdin>' : path)).join(', ')}`,
    );
  }
  return found;
}

export async function readResourceFiles(flags: FlagValues<typeof fileFlags>, operands: string[]): Promise<ResourceSet> {
  const found = await readManifestFiles(flags, operands);
  return ResourceSet.from(found, { namespace: flags.namespace, checkPlugin: manifestChecks.plugin });
}

export function noticeSkipped(manifests: readonly Manifest[]): void {
  const notices = manifests.map((manifest) =>
    manifest.problem([], `skipped ${`${manifest.kind} ${manifest.name}`.trim()}: not a Lanemesh resource`),
  );
  if (notices.length > 0) console.error(formatProblems(notices));
}
