import { expect, test } from 'vitest';
import { objection, parts } from './import-rules.js';

test('a part names only parts above it, so no two import each other', () => {
  const above = [];
  for (const [part, allowed] of parts) {
    expect(above, part).toEqual(expect.arrayContaining(allowed));
    above.push(part);
  }
});

test.each([
  ['sidecar/proxy/listener.ts', 'core/lanes/tag.js'],
  ['core/schema/conform.ts', 'core/lanes/tag.js'],
  ['sidecar/gateway/gateway.ts', 'sidecar/workload/inbound.js'],
  ['sidecar/gateway/routes/route.ts', 'sidecar/gateway/ingress/read-ingress.js'],
  ['sidecar/gateway/routes/route.ts', 'sidecar/gateway/sources/objects.js'],
  ['sidecar/gateway/stages/cors.ts', 'sidecar/gateway/ingress/annotations/cors.js'],
  ['controller/release/explain/find-route.ts', 'sidecar/gateway/read-routes.js'],
  ['sidecar/plugins/runtime/host.ts', 'sidecar/gateway/gateway.js'],
  ['sidecar/plugins/builtin/proxy-cache/plugin.ts', 'sidecar/plugins/runtime/host.js'],
  ['controller/release/doctor/diagnose.ts', 'controller/console/views.js'],
  ['scripts/spring-demo/demo.js', 'test/servers/redis.js'],
  ['sidecar/new-folder/file.ts', 'core/log.js'],
  ['sdk/index.ts', 'cli/flags.js'],
])('%s may not import %s', (file, imported) => {
  expect(objection(file, imported)).toBeDefined();
});

test.each([
  ['sidecar/proxy/http1/pool.ts', 'sidecar/proxy/dial.js'],
  ['sidecar/workload/inbound.ts', 'sidecar/routing/flow.js'],
  ['cli/main.ts', 'controller/operator/controller.js'],
])('%s may import %s', (file, imported) => {
  expect(objection(file, imported)).toBeUndefined();
});
