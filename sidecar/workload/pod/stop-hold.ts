import { setTimeout as sleep } from 'node:timers/promises';
import { MAX_HOLD_SECONDS } from '../../../core/probe.js';
import type { Observer } from '../../routing/flow.js';

/** News of a pod, the old one's leaving or the new one's readiness, takes up to 1.5 s to reach callers through Nacos. */
const NEWS_MS = 2000;
const QUIET_MS = 500;
const POLL_MS = 50;

/**
 * Says when a terminating pod's application may be sent SIGTERM. It only watches, so anyone may ask: the kubelet does,
 * in the preStop hook of each container, and from outside the pod.
 */
export class StopHold {
  private leftAt: number | undefined;
  private openRequests = 0;
  private lastRequestAt = 0;

  /** `watch` is called only once the pod terminates, so that requests cost nothing until then. */
  constructor(private readonly watch: (observer: Observer) => void) {}

  /** The sidecar calls this when the instance has left the store. */
  onLeft(): void {
    if (this.leftAt !== undefined) return;
    this.leftAt = performance.now();
    this.watch(({ direction, exchange }) => {
      if (direction !== 'inbound') return;
      this.openRequests++;
      exchange.onDone(() => {
        this.openRequests--;
        this.lastRequestAt = performance.now();
      });
    });
  }

  /** Resolves to why the wait has ended. */
  async wait(): Promise<string> {
    const deadline = performance.now() + MAX_HOLD_SECONDS * 1000;
    while (performance.now() < deadline) {
      if (this.callersHaveGone()) return 'callers have gone';
      await sleep(POLL_MS);
    }
    return this.leftAt === undefined ? 'the pod has not left the store' : 'requests are still coming';
  }

  private callersHaveGone(): boolean {
    if (this.leftAt === undefined || this.openRequests > 0) return false;
    const now = performance.now();
    return now - this.leftAt >= NEWS_MS && now - this.lastRequestAt >= QUIET_MS;
  }
}
