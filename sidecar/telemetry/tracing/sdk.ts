import { hostname } from 'node:os';
import { createTraceState, diag, DiagLogLevel, ROOT_CONTEXT, trace } from '@opentelemetry/api';
import type { Span, SpanOptions, Tracer } from '@opentelemetry/api';
import { core, NodeSDK, resources, tracing } from '@opentelemetry/sdk-node';
import { log } from '../../../core/log.js';
import { randomHex } from '../../routing/random-hex.js';
import type { Metrics } from '../metrics.js';

/** A span of another process, and the `tracestate` that came with it. */
export interface RemoteParent {
  spanId: string;
  state: string | undefined;
}

const COMPLAINT_MS = 60_000;
const FLUSH_MS = 3000;

/** The OpenTelemetry SDK, for building and exporting spans alone. It records every span that it is asked to start. */
export class Sdk {
  readonly tracer: Tracer;
  private readonly sdk: NodeSDK;
  private nextTraceId = '';

  constructor(serviceName: string, metrics: Metrics) {
    reportTrouble(metrics);
    this.sdk = new NodeSDK({
      // The variables' own service name and attributes are laid over these.
      resource: resources
        .defaultResource()
        .merge(resources.resourceFromAttributes({ 'service.name': serviceName, 'host.name': hostname() })),
      // The process detector would export the command line, and the store's password with it.
      resourceDetectors: [resources.envDetector],
      metricReaders: [],
      logRecordProcessors: [],
      // Following context through callbacks would slow every request, sampled or not.
      // The SDK takes null to mean none, though its type leaves that out.
      contextManager: null as never,
      textMapPropagator: null,
      sampler: new tracing.AlwaysOnSampler(),
      idGenerator: { generateTraceId: () => this.nextTraceId, generateSpanId: () => randomHex(8) },
    });
    this.sdk.start();
    this.tracer = trace.getTracer('lanemesh');
  }

  /** The SDK's own rule for a share of traces, so that a Node application with the same ratio agrees. */
  static byRatio(ratio: number): (traceId: string) => boolean {
    if (ratio === 0 || ratio === 1) return () => ratio === 1;
    const sampler = new tracing.TraceIdRatioBasedSampler(ratio);
    const { RECORD_AND_SAMPLED } = tracing.SamplingDecision;
    return (traceId) => sampler.shouldSample(ROOT_CONTEXT, traceId).decision === RECORD_AND_SAMPLED;
  }

  /** Starts a span in the trace `traceId`, under a span of another process if there is one. */
  startSpan(name: string, options: SpanOptions, traceId: string, parent: RemoteParent | undefined): Span {
    this.nextTraceId = traceId;
    if (!parent) return this.tracer.startSpan(name, options, ROOT_CONTEXT);
    const traceState = parent.state === undefined ? undefined : createTraceState(parent.state);
    const remote = { traceId, spanId: parent.spanId, traceFlags: 1, traceState, isRemote: true };
    return this.tracer.startSpan(name, options, trace.setSpanContext(ROOT_CONTEXT, remote));
  }

  /** Sends what is queued. A collector that does not answer holds the process up only briefly. */
  async close(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise((_, reject) => {
      timer = setTimeout(reject, FLUSH_MS, new Error('timed out'));
    });
    await Promise.race([this.sdk.shutdown(), late])
      .catch((error: unknown) => log.warn('cannot send the last spans', { error }))
      .finally(() => clearTimeout(timer));
  }
}

function reportTrouble(metrics: Metrics): void {
  const failures = metrics
    .counter('lanemesh_trace_export_failures_total', 'Batches of spans that the collector did not take.', [])
    .with();
  let quietUntil = 0;
  const complain = (message: string, error?: unknown) => {
    if (performance.now() < quietUntil) return;
    quietUntil = performance.now() + COMPLAINT_MS;
    log.warn(`tracing: ${message}`, { error });
  };
  core.setGlobalErrorHandler((error) => {
    failures.value++;
    complain('cannot send spans to the collector', error);
  });
  const ignore = () => undefined;
  diag.setLogger({ error: complain, warn: complain, info: ignore, debug: ignore, verbose: ignore }, DiagLogLevel.WARN);
}
