import { quoted } from '../../../core/schema/field-problem.js';
import type { FieldProblem, SourceText } from '../../../core/schema/field-problem.js';
import { didYouMean } from '../../../core/schema/likely-word.js';
import { parseFields } from '../../../core/schema/parse-fields.js';
import type { Plugin } from '../../../core/lanes/resources.js';
import { refusingLiterals } from '../kit/credential.js';
import type { PluginDefinition } from '../kit/plugin.js';
import { pluginTypes } from '../builtin/registry.js';
import type { PluginType } from '../builtin/registry.js';

export interface CheckedPlugin {
  /** Their paths start at the resource. */
  problems: FieldProblem[];
  /** What to keep in place of the config as it was written: scalars in their right types, and no defaults. */
  config?: Plugin['spec']['config'];
  /** Set when there are no problems. */
  parsed?: { definition: PluginDefinition; config: unknown };
}

export interface CheckOptions {
  sourceText?: SourceText;
  /** Whether a credential may be written out, as it may in a file that never reaches the store. */
  literals?: boolean;
  /** Whether the config is about to run, and so is past `checkBeforeStoring`. */
  starting?: boolean;
  types?: readonly PluginType[];
}

/** Checks a Plugin's type and config. It imports that one plugin, and looks up no credential. */
export async function checkPlugin(
  { spec }: Plugin,
  { sourceText, literals = false, starting = false, types = pluginTypes }: CheckOptions = {},
): Promise<CheckedPlugin> {
  const type = types.find(({ name }) => name === spec.type);
  if (!type) {
    const names = types.map(({ name }) => name);
    const message = `must be one of ${names.join(', ')}, not ${quoted(spec.type)}${didYouMean(spec.type, names)}`;
    return { problems: [{ path: ['spec', 'type'], message }] };
  }
  const { plugin: definition } = await type.load();
  const parse = () => parseFields(definition.schema, spec.config, { at: ['spec', 'config'], sourceText });
  const { value, input, problems } = literals ? parse() : refusingLiterals(parse);
  if (problems.length > 0) return { problems };
  const further = [
    ...(definition.checkTargets?.(value, spec.targets) ?? []),
    ...(starting ? [] : (definition.checkBeforeStoring?.(value) ?? [])),
  ];
  problems.push(...further.map(({ path, message }) => ({ path: ['spec', 'config', ...path], message })));
  if (problems.length > 0) return { problems };
  return { problems, config: input as Plugin['spec']['config'], parsed: { definition, config: value } };
}
