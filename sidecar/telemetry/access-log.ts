import { pathOf } from '../../core/request-values.js';
import { BASE } from '../../core/lanes/tag.js';
import type { Observer } from '../routing/flow.js';
import type { Metrics } from './metrics.js';
import { grpcStatus } from '../routing/verdict.js';

const MAX_BACKLOG_BYTES = 4 << 20;

/** One JSON line for each request, on standard output. The query is left out, since it may hold credentials. */
export function accessLog(metrics: Metrics): Observer {
  const dropped = metrics
    .counter('lanemesh_access_log_dropped_total', 'Access log lines dropped because their reader was too slow.', [])
    .with();
  let lines = '';
  const flush = () => {
    if (lines) process.stdout.write(lines);
    lines = '';
  };

  return (flow) => {
    const { exchange } = flow;
    const { method, authority, target, version, headers } = exchange.request;
    exchange.afterDone(() => {
      if (process.stdout.writableLength > MAX_BACKLOG_BYTES) {
        dropped.value++;
        return;
      }
      if (!lines) setImmediate(flush);
      const entry = {
        time: new Date().toISOString(),
        direction: flow.direction,
        client: exchange.peer.remote.host,
        protocol: `HTTP/${version}`,
        method,
        host: authority,
        path: pathOf(target),
        status: exchange.sent?.status,
        grpc_status: grpcStatus(exchange),
        outcome: exchange.outcome,
        error: exchange.failure?.reason,
        duration_ms: Math.round((performance.now() - flow.startedAt) * 1000) / 1000,
        bytes_in: exchange.body?.received ?? 0,
        bytes_out: exchange.sentBytes,
        namespace: flow.namespace || undefined,
        service: flow.service || undefined,
        ingress: flow.route?.ingress,
        lane: flow.lane || BASE,
        tag: flow.servingTag,
        fallback: flow.fellBack,
        upstream: flow.endpoint?.address,
        attempts: flow.attempts,
        request_id: headers.get('x-request-id'),
        trace_id: headers.get('traceparent')?.slice(3, 35),
        ...flow.logFields,
      };
      lines += `${JSON.stringify(entry)}\n`;
    });
  };
}
