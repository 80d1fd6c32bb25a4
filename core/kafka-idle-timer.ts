interface RequestQueue {
  pending: unknown[];
  scheduleCheckPendingRequests?: (this: RequestQueue) => void;
}

const MENDED = Symbol.for('lanemesh.kafka-idle-timer');

/**
 * kafkajs 2.2.4 answers every check of a connection's queue by scheduling the next, with a negative delay when nothing
 * waits, so an idle connection wakes a thousand times a second. A request that has to wait schedules a check itself,
 * so an empty queue needs none.
 *
 * `queueClass` is what `kafkajs/src/network/requestQueue/index.js` exports. The caller loads it, so that the SDK and
 * the sidecar can share this file and nothing here depends on kafkajs.
 */
export function stopIdleTimer(queueClass: unknown): void {
  const { prototype } = queueClass as { prototype: RequestQueue & { [MENDED]?: true } };
  const schedule = prototype.scheduleCheckPendingRequests;
  if (!schedule || prototype[MENDED]) return;
  prototype[MENDED] = true;
  prototype.scheduleCheckPendingRequests = function () {
    if (this.pending.length > 0) schedule.call(this);
  };
}
