import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { parseAllDocuments, stringify } from 'yaml';
import { readWordFile } from '../../sidecar/plugins/builtin/ai-data-masking/deny-list.js';
import { readSettings } from '../../sidecar/plugins/runtime/settings.js';
import { kubernetesTools } from '../../scripts/servers/kubernetes-binaries.js';
import { runProgram } from '../../scripts/servers/program.js';
import { root, Scope } from '../support/processes.js';

const scope = new Scope();
afterAll(scope.close);

/** The gateway's arguments under these values, and a folder with the files that its container would have. */
async function gatewayWith(gateway) {
  const folder = scope.folder();
  const values = join(folder, 'values.yaml');
  writeFileSync(values, stringify({ nacos: { enabled: true }, gateway }));
  const { helm } = await kubernetesTools();
  const rendered = await runProgram(helm, ['template', join(root, 'deploy/chart'), '-f', values]);
  const objects = parseAllDocuments(rendered).map((document) => document.toJS());
  const find = (kind, name) => objects.find((object) => object?.kind === kind && object.metadata.name === name);

  const { containers, volumes } = find('Deployment', 'lanemesh-gateway').spec.template.spec;
  const [{ args, volumeMounts }] = containers;
  for (const { name, mountPath } of volumeMounts) {
    const { configMap } = volumes.find((volume) => volume.name === name);
    for (const [key, text] of Object.entries(configMap ? find('ConfigMap', configMap.name).data : {})) {
      const file = join(folder, mountPath, key);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, text);
    }
  }
  return { args, folder };
}

test("the gateway can read the chart's plugin settings, and the file that they name", async () => {
  const pluginSettings = {
    system_deny_file: '/etc/lanemesh/plugins/words.txt',
    plugin_metadata: { 'kafka-logger': { max_pending_entries: 2_000_000 } },
  };
  const { args, folder } = await gatewayWith({ pluginSettings, pluginFiles: { 'words.txt': 'one\n两个\n' } });
  const [, file] = args.find((arg) => arg.startsWith('--plugin-settings=')).split('=');
  expect(await readSettings(join(folder, file))).toMatchObject(pluginSettings);
  expect(await readWordFile(join(folder, pluginSettings.system_deny_file))).toEqual(['one', '两个']);
});

test.each([true, false])('allowCrossNamespaceSecrets: %s', async (allowed) => {
  const { args } = await gatewayWith({ allowCrossNamespaceSecrets: allowed });
  expect(args.includes('--allow-cross-namespace-secrets')).toBe(allowed);
});
