import { BASE } from '../../../../core/lanes/tag.js';
import { log } from '../../../../core/log.js';
import type { Flow } from '../../../routing/flow.js';
import { capturedRequest, capturedResponse, captureRequestBody } from '../captured-body.js';
import type { Phases, PluginContext } from '../plugin.js';
import { Batcher } from './batcher.js';
import type { Shipper } from './batcher.js';
import { entryFormat, traceIdOf } from './entry-format.js';
import type { LoggerConfig } from './fields.js';
import type { LoggerSetting } from './settings.js';
import { ResponseCapture } from './response-capture.js';

const DEFAULT_MAX_PENDING = 50_000;
const WARN_EVERY_MS = 10_000;
const LABELS = ['namespace', 'plugin', 'name'];

/** A batcher with metrics for the entries that it sends, drops and holds. */
function meteredBatcher(shipper: Shipper, config: LoggerConfig, context: PluginContext, maxPending: number) {
  const { metrics, namespace, name } = context;
  const labels = [namespace, name, config.name];
  const sent = metrics
    .counter('lanemesh_log_entries_sent_total', 'Log entries that a broker took.', LABELS)
    .with(...labels);
  const dropped = metrics.counter('lanemesh_log_entries_dropped_total', 'Log entries that were lost.', [
    ...LABELS,
    'reason',
  ]);
  let warnedAt = -Infinity;

  const batcher = new Batcher(shipper, {
    batchSize: config.batch_max_size,
    inactiveMs: config.inactive_timeout * 1000,
    durationMs: config.buffer_duration * 1000,
    retries: config.max_retry_count,
    retryDelayMs: config.retry_delay * 1000,
    maxPending,
    onSent: (count) => {
      sent.value += count;
    },
    onDropped(count, reason, error) {
      dropped.with(...labels, reason).value += count;
      if (performance.now() - warnedAt < WARN_EVERY_MS) return;
      warnedAt = performance.now();
      log.warn('log entries are being dropped', { plugin: `${namespace}/${name}`, reason, error });
    },
  });

  const all = context.shared('log batchers', () => new Map<Batcher, string[]>());
  all.set(batcher, labels);
  metrics.gauge('lanemesh_log_entries_pending', 'Log entries that wait to be sent.', LABELS, () => {
    // While a replaced plugin flushes, two batchers have the same labels.
    const sums = new Map<string, [string[], number]>();
    for (const [{ pending }, own] of all) {
      const key = own.join();
      const before = sums.get(key)?.[1] ?? 0;
      sums.set(key, [own, before + pending]);
    }
    return [...sums.values()];
  });
  return { batcher, close: () => batcher.close().finally(() => all.delete(batcher)) };
}

/** The phases of either logger: it watches a request, and hands the batcher an entry when that is done. */
export function logger(
  setting: LoggerSetting,
  config: LoggerConfig,
  context: PluginContext,
  shipper: Shipper & { maxPending?: number },
): Phases {
  const metadata = context.setting(setting);
  const logFormat = config.meta_format === 'default' ? (config.log_format ?? metadata?.log_format) : undefined;
  const format = entryFormat(config, logFormat);
  const chosenMax = config.max_pending_entries ?? metadata?.max_pending_entries;
  const maxPending = Math.min(chosenMax ?? shipper.maxPending ?? DEFAULT_MAX_PENDING, shipper.maxPending ?? Infinity);
  const { batcher, close } = meteredBatcher(shipper, config, context, maxPending);

  const { include_req_body_expr: requestCondition, include_resp_body_expr: responseCondition } = config;
  const names = [format, requestCondition, responseCondition].flatMap((reader) => reader?.names ?? []);
  const addsRequest = config.include_req_body && !logFormat;
  const addsResponse = config.include_resp_body && !logFormat && config.meta_format === 'default';
  const readsRequest = names.includes('request_body');
  const readsResponse = names.includes('resp_body');
  const wantsResponse = (flow: Flow) => readsResponse || (responseCondition?.holds(flow) ?? true);

  return {
    request(flow, next) {
      const { exchange } = flow;
      const headers = exchange.request.headers.clone();
      const passedAt = performance.now();
      // The condition may be about the response, so the body is kept in case.
      if (addsRequest || readsRequest) captureRequestBody(flow, config.max_req_body_bytes);
      const capture =
        addsResponse || readsResponse
          ? new ResponseCapture(flow, config.max_resp_body_bytes, wantsResponse)
          : undefined;

      exchange.afterDone(() => {
        const responseBody = capture?.body();
        if (responseBody) flow.set(capturedResponse, responseBody);
        const withRequest = addsRequest && (requestCondition?.holds(flow) ?? true);
        const value = format.render(flow, {
          headers,
          passedAt,
          requestBody: withRequest
            ? flow.get(capturedRequest)?.bytes.subarray(0, config.max_req_body_bytes)
            : undefined,
          responseBody: addsResponse && (responseCondition?.holds(flow) ?? true) ? responseBody : undefined,
        });
        batcher.add({ value, lane: flow.lane || BASE, traceId: traceIdOf(flow) as string | undefined });
      });
      next(flow);
    },
    close,
  };
}
