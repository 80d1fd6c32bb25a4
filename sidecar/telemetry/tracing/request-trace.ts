import { ROOT_CONTEXT, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import type { Span, Tracer } from '@opentelemetry/api';
import { BASE } from '../../../core/lanes/tag.js';
import type { CallError } from '../../proxy/call.js';
import type { Headers } from '../../proxy/headers.js';
import { isGrpc } from '../../proxy/message.js';
import type { ResponseHead } from '../../proxy/message.js';
import type { Catalog } from '../../routing/catalog.js';
import type { Endpoint } from '../../routing/endpoint.js';
import type { AttemptWatcher, Flow } from '../../routing/flow.js';
import { grpcStatus, isError } from '../../routing/verdict.js';
import { clientAttributes, grpcCodeName, spanName } from './attributes.js';
import { traceparentOf } from './traceparent.js';

function markError(span: Span, type: string, message?: string): void {
  span.setAttribute('error.type', type).setStatus({ code: SpanStatusCode.ERROR, message });
}

/** The spans of one sampled request: its server span, and under that a client span for each attempt. */
export class RequestTrace implements AttemptWatcher {
  private client: Span | undefined = undefined;
  private head: ResponseHead | undefined = undefined;
  private readonly grpc: boolean;

  constructor(
    private readonly tracer: Tracer,
    private readonly catalog: Catalog,
    private readonly flow: Flow,
    private readonly server: Span,
    /** Of the `traceparent` that the request leaves with. */
    private readonly flags: number,
  ) {
    this.grpc = isGrpc(flow.exchange.request);
    this.makeParent(server);
    flow.exchange.onDone(() => this.finish());
  }

  began(endpoint: Endpoint): void {
    const { flow } = this;
    const { request } = flow.exchange;
    // One that is still open was given up for its status.
    this.ended();
    const attributes = clientAttributes(request, endpoint, flow.attempts - 1);
    const parent = trace.setSpan(ROOT_CONTEXT, this.server);
    this.client = this.tracer.startSpan(spanName(request), { kind: SpanKind.CLIENT, attributes }, parent);
    this.describeRouting(this.client);
    this.makeParent(this.client);
  }

  answered(head: ResponseHead): void {
    this.head = head;
  }

  failed({ fault, message }: CallError): void {
    if (this.client) markError(this.client, fault, message);
    this.client?.end();
    this.client = undefined;
    this.head = undefined;
  }

  ended(trailers?: Headers): void {
    const { client, head } = this;
    this.client = undefined;
    this.head = undefined;
    if (!client) return;
    // To a client every refusal is an error, where a server counts only its own faults.
    const code = this.grpc ? (trailers?.get('grpc-status') ?? head?.headers.get('grpc-status')) : undefined;
    if (code !== undefined) {
      client.setAttribute('rpc.status_code', grpcCodeName(code));
      if (code !== '0') markError(client, grpcCodeName(code));
    } else if (head) {
      client.setAttribute('http.response.status_code', head.status);
      if (head.status >= 400) markError(client, String(head.status));
    }
    client.end();
  }

  private finish(): void {
    const { server, flow } = this;
    const { exchange, route } = flow;
    const { request, sent, failure, outcome } = exchange;
    this.ended();
    this.describeRouting(server);
    server.setAttribute('client.address', flow.client || exchange.peer.remote.host);
    if (route) server.setAttribute('lanemesh.ingress', `${route.namespace}/${route.ingress}`);
    if (route?.path && !this.grpc) {
      server.setAttribute('http.route', route.path).updateName(`${spanName(request)} ${route.path}`);
    }
    if (outcome !== 'complete') server.setAttribute('lanemesh.outcome', outcome!);
    if (failure) server.setAttribute('lanemesh.error', failure.reason);

    const code = this.grpc ? grpcStatus(exchange) : undefined;
    if (code !== undefined) server.setAttribute('rpc.status_code', grpcCodeName(code));
    else if (sent) server.setAttribute('http.response.status_code', sent.status);
    if (isError(exchange)) {
      const status = code === undefined ? String(sent?.status) : grpcCodeName(code);
      const type = outcome === 'cut' ? 'cut' : status;
      markError(server, type, failure?.message);
    }
    // Plugins add their attributes in `onDone` too, and their turn comes after this one.
    queueMicrotask(() => server.end());
  }

  private describeRouting(span: Span): void {
    const { flow } = this;
    span.setAttributes({
      'lanemesh.direction': flow.direction,
      'lanemesh.service': flow.service || undefined,
      'lanemesh.lane': flow.lane || BASE,
      'lanemesh.tag': flow.servingTag,
      'lanemesh.fallback': this.fellBack(),
    });
  }

  /** An inbound request's instance was chosen by its caller, so here the lane and the tag have to tell. */
  private fellBack(): boolean {
    const { direction, fellBack, endpoint, namespace, service, lane } = this.flow;
    if (direction !== 'inbound') return fellBack;
    return endpoint !== undefined && this.catalog.service(namespace, service).isFallback(lane, endpoint);
  }

  private makeParent(span: Span): void {
    const { traceId, spanId } = span.spanContext();
    this.flow.exchange.request.headers.setTrusted('traceparent', traceparentOf(traceId, spanId, this.flags));
  }
}
