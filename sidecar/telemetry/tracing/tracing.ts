import { SpanKind } from '@opentelemetry/api';
import type { Catalog } from '../../routing/catalog.js';
import type { Flow, Observer } from '../../routing/flow.js';
import { randomHex } from '../../routing/random-hex.js';
import type { Metrics } from '../metrics.js';
import { serverAttributes, spanName } from './attributes.js';
import { RequestTrace } from './request-trace.js';
import { Sdk } from './sdk.js';
import type { Sampling } from './settings.js';
import { isSampled, isTraceparent, parentIdOf, traceIdOf, traceparentOf } from './traceparent.js';

export interface Tracing {
  observe: Observer;
  close(): Promise<void>;
}

/**
 * Sampling is decided from the header's text, so a request that is not sampled builds nothing. Every request leaves
 * with a `traceparent` that holds the decision, and lane entry therefore never has to make one up.
 */
export function startTracing(sampling: Sampling, serviceName: string, catalog: Catalog, metrics: Metrics): Tracing {
  const sdk = new Sdk(serviceName, metrics);
  const chooses = Sdk.byRatio(sampling.ratio);

  const record = (flow: Flow, traceId: string, parentId: string | undefined) => {
    const { exchange } = flow;
    const options = { kind: SpanKind.SERVER, attributes: serverAttributes(exchange) };
    const span = sdk.startSpan(spanName(exchange.request), options, traceId, parentId);
    flow.span = span;
    flow.watcher = new RequestTrace(sdk.tracer, catalog, flow, span);
  };

  const observe: Observer = (flow) => {
    // A call that leaves the mesh passes unchanged. It may well be the application's own export of spans.
    if (flow.direction === 'outbound' && flow.service === '') return;
    const { headers } = flow.exchange.request;
    const given = headers.get('traceparent');

    if (given !== undefined && isTraceparent(given)) {
      if (sampling.followsParent ? isSampled(given) : chooses(traceIdOf(given))) {
        record(flow, traceIdOf(given), parentIdOf(given));
      } else if (isSampled(given)) {
        headers.setTrusted('traceparent', traceparentOf(traceIdOf(given), parentIdOf(given), false));
      }
      return;
    }

    // `tracestate` belongs to the trace whose `traceparent` could not be read, so it is dropped with it.
    if (given !== undefined) headers.delete('tracestate');
    const ids = randomHex(24);
    const traceId = ids.slice(0, 32);
    if (chooses(traceId) && !headers.get('user-agent')?.startsWith('kube-probe/')) record(flow, traceId, undefined);
    else headers.setTrusted('traceparent', traceparentOf(traceId, ids.slice(32), false));
  };

  return { observe, close: () => sdk.close() };
}
