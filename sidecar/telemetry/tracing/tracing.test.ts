import { expect, onTestFinished, test } from 'vitest';
import { send } from '../../../test/support/http.js';
import { Scope } from '../../../test/support/processes.js';
import { collectSpans } from '../../../test/support/span-collector.js';
import { reply } from '../../proxy/failure.js';
import { Headers } from '../../proxy/headers.js';
import { Listener } from '../../proxy/listener.js';
import { Catalog } from '../../routing/catalog.js';
import { Flow } from '../../routing/flow.js';
import { Metrics } from '../metrics.js';
import { startTracing } from './tracing.js';

test("a plugin's attribute is kept though it comes as the request ends, and an unsampled request has no span", async () => {
  const scope = new Scope();
  onTestFinished(scope.close);
  const exported = await collectSpans(scope);
  const tracing = startTracing({ followsParent: true, ratio: 1 }, 'test', new Catalog('default'), new Metrics());

  const listener = new Listener({
    handle(exchange) {
      const flow = new Flow(exchange, 'gateway');
      tracing.observe(flow);
      exchange.onDone(() => flow.span?.setAttribute('gen_ai.usage.output_tokens', 42));
      reply(exchange, 200, new Headers(), flow.span ? 'span' : 'none');
    },
  });
  const { port } = await listener.listen({ host: '127.0.0.1', port: 0 });
  scope.defer(() => listener.close(0));

  const traceparent = `00-${'a'.repeat(32)}-${'b'.repeat(16)}-00`;
  expect((await send(port, '/', { headers: { traceparent } })).text).toBe('none');
  expect((await send(port)).text).toBe('span');
  await tracing.close();
  expect(exported()).toContain('{"key":"gen_ai.usage.output_tokens","value":{"intValue":42}}');
});
