import { createServer } from 'node:http';
import { expect, onTestFinished, test, vi } from 'vitest';
import { metricSum } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { chatOf, modelProvider, openAiAt, providerAt, says } from '../support/model-provider.js';
import { pluginOf } from '../support/plugins.js';
import { Scope } from '../support/processes.js';
import { collectSpans } from '../support/span-collector.js';

test('the four plugins run in a sidecar, and the exported span has masked attributes', async () => {
  const scope = new Scope();
  onTestFinished(scope.close);
  const exported = await collectSpans(scope);
  vi.stubEnv('OTEL_TRACES_SAMPLER', 'always_on');

  const provider = await modelProvider(scope, says('Sure: {"to": "<email>"}'));
  const configs = {
    'ai-proxy-multi': { providers: [providerAt(provider)] },
    'ai-json-resp': { jsonSchema: { required: ['to'] }, streaming: 'pass' },
    'ai-data-masking': {
      replace_roles: [{ regex: '%{EMAILADDRESS}', type: 'replace', value: '<email>', restore: true }],
    },
    'ai-statistics': { attributes: ['question', 'answer'].map((key) => ({ key, apply_to_span: true })) },
  };
  const mesh = new LocalMesh(scope);
  const targets = { services: ['chat'] };
  await mesh.setResources(...Object.entries(configs).map(([type, config]) => pluginOf(type, config, { targets })));
  const application = createServer((_, response) => response.writeHead(404).end());
  const { sidecar, inbound, metrics } = await mesh.serve(application, { service: 'chat', tag: 'gray' });

  const client = openAiAt({ port: inbound }, { 'x-mse-tag': 'gray' });
  const question = 'Write to ann@example.com';
  expect(await client.create(chatOf(question))).toEqual({ to: 'ann@example.com' });
  expect(await client.stream(chatOf(question)).finalContent()).toBe('Sure: {"to": "ann@example.com"}');
  const labels = { ai_route: 'chat', lane: 'gray' };
  await expect.poll(() => metricSum(metrics(), 'route_upstream_model_consumer_metric_output_token', labels)).toBe(40);

  await sidecar.stop();
  expect(exported()).toContain('{"key":"question","value":{"stringValue":"Write to <email>"}}');
  expect(exported() + JSON.stringify(provider.requests.map((request) => request.text))).not.toContain('ann@');
});
