import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from './cache.js';
import { goModule } from './go-module.js';
import { freePort, loopback } from './loopback.js';
import { answers, scratchFolder } from './program.js';

/** The Go module's version. The program in it is Jaeger 2. */
const VERSION = '1.75.0';
const PACKAGE = 'github.com/jaegertracing/jaeger/cmd/jaeger';

export async function jaegerBinary() {
  const folder = await cached('jaeger', VERSION, async ({ output, run }) => {
    const go = await goModule(run);
    await go('get', '-tool', `${PACKAGE}@v${VERSION}`);
    await go('build', '-v', '-o', join(output, 'jaeger'), PACKAGE);
  });
  return join(folder, 'jaeger');
}

/**
 * Starts Jaeger, on loopback or on a host of a private network. `otlpHttpUrl` and `otlpGrpcUrl` are for senders on
 * that network; `queryUrl` reaches the query API (`/api/traces?service=`) from this process.
 */
export async function startJaeger({ host = loopback, otlpHttpPort = undefined } = {}) {
  const binary = await jaegerBinary();
  const { folder, remove } = scratchFolder('jaeger');
  const otlpHttp = otlpHttpPort ?? (await freePort());
  const [otlpGrpc, queryHttp, queryGrpc] = await Promise.all([1, 2, 3].map(() => freePort()));
  const at = (port) => ({ endpoint: `${host.ipv4}:${port}` });
  const config = {
    service: {
      extensions: ['jaeger_storage', 'jaeger_query'],
      pipelines: { traces: { receivers: ['otlp'], exporters: ['jaeger_storage_exporter'] } },
      telemetry: { metrics: { level: 'none' } },
    },
    extensions: {
      jaeger_storage: { backends: { memory: { memory: { max_traces: 100_000 } } } },
      jaeger_query: { storage: { traces: 'memory' }, http: at(queryHttp), grpc: at(queryGrpc) },
    },
    receivers: { otlp: { protocols: { http: at(otlpHttp), grpc: at(otlpGrpc) } } },
    exporters: { jaeger_storage_exporter: { trace_storage: 'memory' } },
  };
  const file = join(folder, 'config.yaml');
  writeFileSync(file, JSON.stringify(config));

  // Jaeger would otherwise trace its own queries, to a collector on the default port.
  const program = host.start(binary, ['--config', file], { env: { OTEL_TRACES_SAMPLER: 'always_off' } });
  const queryUrl = `http://127.0.0.1:${await host.expose(queryHttp)}`;
  await program.printed(/Everything is ready/);
  await program.until(() => answers(`${queryUrl}/api/services`));
  return {
    otlpHttpUrl: `http://${host.ipv4}:${otlpHttp}`,
    otlpGrpcUrl: `http://${host.ipv4}:${otlpGrpc}`,
    queryUrl,
    output: () => program.output,
    stop: () => program.stop().then(remove),
  };
}
