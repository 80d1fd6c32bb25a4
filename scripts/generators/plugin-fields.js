// The field table of each plugin's page.
import { pluginTypes } from '../../dist/sidecar/plugins/builtin/registry.js';
import { settingsSchema } from '../../dist/sidecar/plugins/runtime/settings.js';
import { fieldTable } from './field-table.js';

export default async () => [
  { file: 'docs/plugins.md', section: 'settings', content: fieldTable(settingsSchema) },
  ...(await Promise.all(
    pluginTypes.map(async ({ name, load }) => ({
      file: `docs/plugins/${name}.md`,
      section: 'fields',
      content: fieldTable((await load()).plugin.schema),
    })),
  )),
];
