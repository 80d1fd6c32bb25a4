import { SpanKind } from '@opentelemetry/api';
import type { Catalog } from '../../routing/catalog.js';
import type { Flow, Observer } from '../../routing/flow.js';
import { randomHex } from '../../routing/random-hex.js';
import type { Metrics } from '../metrics.js';
import { serverAttributes, spanName } from './attributes.js';
import { RequestTrace } from './request-trace.js';
import { Sdk } from './sdk.js';
import type { RemoteParent } from './sdk.js';
import type { Sampling } from './settings.js';
import {
  isSampled,
  isTraceparent,
  lastingFlags,
  parentIdOf,
  SAMPLED,
  traceIdOf,
  traceparentOf,
} from './traceparent.js';
import { tidyTracestate } from './tracestate.js';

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

  const record = (flow: Flow, traceId: string, flags: number, parent?: RemoteParent) => {
    const { exchange } = flow;
    const options = { kind: SpanKind.SERVER, attributes: serverAttributes(exchange) };
    const span = sdk.startSpan(spanName(exchange.request), options, traceId, parent);
    flow.span = span;
    flow.watcher = new RequestTrace(sdk.tracer, catalog, flow, span, flags | SAMPLED);
  };

  const observe: Observer = (flow) => {
    // A call that leaves the mesh passes unchanged. It may well be the application's own export of spans.
    if (flow.direction === 'outbound' && flow.service === '') return;
    const { headers } = flow.exchange.request;
    const given = headers.get('traceparent');

    if (given !== undefined && isTraceparent(given)) {
      if (sampling.followsParent ? isSampled(given) : chooses(traceIdOf(given))) {
        const parent = { spanId: parentIdOf(given), state: tidyTracestate(headers) };
        record(flow, traceIdOf(given), lastingFlags(given), parent);
      } else if (isSampled(given)) {
        // The sampled flag may change only together with the parent id.
        headers.setTrusted('traceparent', traceparentOf(traceIdOf(given), randomHex(8), lastingFlags(given)));
        tidyTracestate(headers);
      }
      return;
    }

    // `tracestate` belongs to a trace whose `traceparent` is missing or unreadable, and not to the one that starts here.
    headers.delete('tracestate');
    const ids = randomHex(24);
    const traceId = ids.slice(0, 32);
    if (chooses(traceId) && !headers.get('user-agent')?.startsWith('kube-probe/')) record(flow, traceId, 0);
    else headers.setTrusted('traceparent', traceparentOf(traceId, ids.slice(32), 0));
  };

  return { observe, close: () => sdk.close() };
}
