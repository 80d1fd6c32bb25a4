import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { vi } from 'vitest';

/** Points this process's tracing at a collector on loopback, and gives a function for the JSON that it has received. */
export async function collectSpans(scope) {
  let exported = '';
  const collector = createServer(async (request, response) => {
    const body = await text(request);
    exported += body;
    response.end('{}');
  });
  vi.stubEnv('OTEL_EXPORTER_OTLP_ENDPOINT', `http://127.0.0.1:${await scope.listen(collector)}`);
  vi.stubEnv('OTEL_EXPORTER_OTLP_PROTOCOL', 'http/json');
  scope.defer(() => vi.unstubAllEnvs());
  return () => exported;
}
