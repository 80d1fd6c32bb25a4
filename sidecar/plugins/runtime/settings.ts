import { readFile } from 'node:fs/promises';
import { z } from 'zod';
import { namespaceName } from '../../../core/schema/field-schemas.js';
import { parseFields } from '../../../core/schema/parse-fields.js';
import { messageOf } from '../../../core/log.js';
import { refuseProblems } from '../../../core/manifests/problem.js';
import { UserError } from '../../../core/user-error.js';
import { pluginTypes } from '../builtin/registry.js';
import type { Setting } from '../kit/plugin.js';

const modules = await Promise.all(pluginTypes.flatMap((type) => type.loadSetting?.() ?? []));

/** The fields that plugins declare in one section of the file, or at its top. */
function fieldsIn(section: Setting['section']): Record<string, z.ZodType> {
  const settings = modules.map(({ setting }) => setting).filter((setting) => setting.section === section);
  return Object.fromEntries(settings.map(({ key, schema }) => [key, schema]));
}

/** What only the operator of a process may decide. */
export const settingsSchema = z.strictObject({
  gateway_wide_namespace: namespaceName
    .optional()
    .describe('The one namespace whose Plugins reach the routes of every namespace, unless they name `ingresses`.'),
  apisix: z.strictObject(fieldsIn('apisix')).prefault({}).describe("As in APISIX's `config.yaml`."),
  plugin_metadata: z.strictObject(fieldsIn('plugin_metadata')).prefault({}).describe("As APISIX's plugin metadata."),
  ...fieldsIn(undefined),
});

export type PluginSettings = z.output<typeof settingsSchema>;

export function valueOf<Schema extends z.ZodType>(
  setting: Setting<Schema>,
  settings: PluginSettings,
): z.output<Schema> {
  const fields: Record<string, unknown> = setting.section ? settings[setting.section] : settings;
  return fields[setting.key] as z.output<Schema>;
}

/** The defaults when there is no file. Throws a UserError that lists every mistake. */
export async function readSettings(file: string | undefined): Promise<PluginSettings> {
  if (file === undefined) return settingsSchema.parse({});
  const content = await readFile(file).catch((error: unknown) => {
    throw new UserError(`--plugin-settings ${file} cannot be read: ${messageOf(error)}`);
  });
  const { parseManifests } = await import('../../../core/manifests/parse-manifests.js');
  const { manifests, problems } = parseManifests(content, file);
  const [first, second] = manifests;
  if (second) problems.push(second.problem([], 'the settings are one document, and this is a second'));
  const parsed = parseFields(settingsSchema, first?.object ?? {}, { sourceText: first?.textAt });
  refuseProblems([...problems, ...parsed.problems.map(({ path, message }) => first!.problem(path, message))]);
  return parsed.value!;
}
