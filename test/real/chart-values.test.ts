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

/** Gives the function that finds an object of the chart under these values. */
async function render(given) {
  const values = join(scope.folder(), 'values.yaml');
  writeFileSync(values, stringify({ nacos: { enabled: true }, ...given }));
  const { helm } = await kubernetesTools();
  const rendered = await runProgram(helm, ['template', join(root, 'deploy/chart'), '-f', values]);
  const objects = parseAllDocuments(rendered).map((document) => document.toJS());
  return (kind, name) => objects.find((object) => object?.kind === kind && object.metadata.name === name);
}

/** The gateway's arguments under these values, and a folder with the files that its container would have. */
async function gatewayWith(gateway) {
  const folder = scope.folder();
  const find = await render({ gateway });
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

test("the controller's pod has the webhooks' port, and the store for any command that is run there", async () => {
  const find = await render({ controller: { webhookPort: 10250 }, store: { url: 'nacos://n:8848' } });
  const [{ args, ports, env }] = find('Deployment', 'lanemesh-controller').spec.template.spec.containers;
  const [{ targetPort }] = find('Service', 'lanemesh-controller').spec.ports;
  expect(args).toContain('--webhook=:10250');
  expect(ports).toContainEqual({ name: targetPort, containerPort: 10250 });
  expect(env).toEqual([{ name: 'LANEMESH_STORE', value: 'nacos://n:8848' }]);
  const { webhooks } = find('MutatingWebhookConfiguration', 'lanemesh-controller');
  expect(new Set(webhooks.map(({ reinvocationPolicy }) => reinvocationPolicy))).toEqual(new Set(['IfNeeded']));
});

test("the uninstall report runs after the deletion, where the controller's pods could", async () => {
  const placement = { nodeSelector: { pool: 'system' }, tolerations: [{ operator: 'Exists' }] };
  const find = await render({ controller: placement, image: { pullSecrets: ['pull'] } });
  const { metadata, spec } = find('Job', 'lanemesh-uninstall-report');
  expect(metadata.annotations['helm.sh/hook']).toBe('post-delete');
  expect(spec.template.spec).toMatchObject({ ...placement, imagePullSecrets: [{ name: 'pull' }] });
  expect((await render({ uninstallReport: false }))('Job', 'lanemesh-uninstall-report')).toBeUndefined();
});
