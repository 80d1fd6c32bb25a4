import { readFile } from 'node:fs/promises';
import { z } from 'zod';
import { namespaceName } from '../../../core/schema/field-schemas.js';
import { parseFields } from '../../../core/schema/parse-fields.js';
import { messageOf } from '../../../core/log.js';
import { refuseProblems } from '../../../core/manifests/problem.js';
import { UserError } from '../../../core/user-error.js';
import { cacheSettings } from '../kit/cache/settings.js';
import { loggerMetadata } from '../kit/logging/metadata.js';

/** What only the operator of a process may decide. Each plugin sees all of it. */
export const settingsSchema = z.strictObject({
  gateway_wide_namespace: namespaceName
    .optional()
    .describe('The one namespace whose Plugins reach the routes of every namespace, unless they name `ingresses`.'),
  apisix: z
    .strictObject({ proxy_cache: cacheSettings.prefault({}).describe('For both caches.') })
    .prefault({})
    .describe("As in APISIX's `config.yaml`."),
  plugin_metadata: z
    .strictObject({
      'kafka-logger': loggerMetadata.optional().describe('Defaults for every `kafka-logger`.'),
      'rocketmq-logger': loggerMetadata.optional().describe('Defaults for every `rocketmq-logger`.'),
    })
    .prefault({})
    .describe("As APISIX's plugin metadata."),
  system_deny_file: z.string().min(1).optional().describe("The word list for `ai-data-masking`'s `system_deny`."),
});

export type PluginSettings = z.output<typeof settingsSchema>;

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
