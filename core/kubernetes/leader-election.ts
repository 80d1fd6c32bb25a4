import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { log, messageOf } from '../log.js';
import { hasStatus } from './api.js';
import type { KubernetesApi } from './api.js';
import { apiPath } from './objects.js';
import type { KubernetesObject } from './objects.js';

interface Lease extends KubernetesObject {
  spec?: {
    holderIdentity?: string;
    leaseDurationSeconds?: number;
    acquireTime?: string;
    renewTime?: string;
    leaseTransitions?: number;
  };
}

export interface ElectionOptions {
  /** The Lease's name. The caller needs `get`, `create` and `update` on it. */
  namespace: string;
  name: string;
  /** How long the others wait for a silent leader. Default 15. */
  leaseSeconds?: number;
  /** Starts the leader's work, which must stop when `term` aborts. Called again for each new term. */
  lead(term: AbortSignal): void;
}

/** A Lease's times have microseconds, and the API server refuses fewer digits. */
const microTime = () => new Date().toISOString().replace('Z', '000Z');

/** Chooses one leader among replicas. It compares no clocks: a lease expires when it was seen unchanged for too long. */
export class LeaderElection {
  readonly identity = `${hostname()}_${randomUUID().slice(0, 8)}`;
  private readonly leaseMs: number;
  private readonly path: string;
  private readonly stopped = new AbortController();
  private readonly running: Promise<void>;
  private term?: AbortController;
  private termEnd?: NodeJS.Timeout;
  private seen = { version: '', at: 0 };

  constructor(
    private readonly api: Pick<KubernetesApi, 'find' | 'create' | 'replace'>,
    private readonly options: ElectionOptions,
  ) {
    this.leaseMs = (options.leaseSeconds ?? 15) * 1000;
    this.path = apiPath('coordination.k8s.io/v1', 'leases', options);
    this.running = this.run();
  }

  get leading(): boolean {
    return this.term !== undefined;
  }

  /** Ends the term and frees the lease, so that another replica need not wait for it to expire. */
  async stop(): Promise<void> {
    this.stopped.abort();
    await this.running;
    if (!this.term) return;
    this.resign();
    try {
      const signal = AbortSignal.timeout(Math.ceil(this.leaseMs / 3));
      const lease = await this.api.find<Lease>(this.path, signal);
      if (lease?.spec?.holderIdentity !== this.identity) return;
      await this.api.replace(this.path, { ...lease, spec: { ...lease.spec, holderIdentity: '' } }, signal);
    } catch (error) {
      log.warn('cannot free the lease; it will expire', { lease: this.options.name, error });
    }
  }

  private async run(): Promise<void> {
    const { signal } = this.stopped;
    let complaint = '';
    while (!signal.aborted) {
      const began = performance.now();
      try {
        if (await this.claim(AbortSignal.timeout(Math.ceil(this.leaseMs / 3)))) this.extend(began);
        else this.resign();
        complaint = '';
      } catch (error) {
        const lostRace = hasStatus(error, 409);
        if (!lostRace && complaint !== messageOf(error)) log.warn('cannot claim the lease', { path: this.path, error });
        complaint = messageOf(error);
      }
      await sleep(this.leaseMs / 7, undefined, { signal }).catch(() => undefined);
    }
  }

  private async claim(signal: AbortSignal): Promise<boolean> {
    const lease = await this.api.find<Lease>(this.path, signal);
    const { holderIdentity, leaseDurationSeconds = 0, acquireTime, leaseTransitions = -1 } = lease?.spec ?? {};
    const version = lease?.metadata.resourceVersion ?? '';
    if (version !== this.seen.version) this.seen = { version, at: performance.now() };
    const ours = holderIdentity === this.identity;
    if (holderIdentity && !ours && performance.now() - this.seen.at < leaseDurationSeconds * 1000) return false;

    const spec = {
      holderIdentity: this.identity,
      leaseDurationSeconds: Math.ceil(this.leaseMs / 1000),
      acquireTime: ours ? acquireTime : microTime(),
      renewTime: microTime(),
      leaseTransitions: ours ? leaseTransitions : leaseTransitions + 1,
    };
    const { namespace, name } = this.options;
    if (lease) await this.api.replace(this.path, { ...lease, spec }, signal);
    else {
      const collection = apiPath('coordination.k8s.io/v1', 'leases', { namespace });
      await this.api.create(collection, { metadata: { namespace, name }, spec }, signal);
    }
    return true;
  }

  private extend(claimedAt: number): void {
    clearTimeout(this.termEnd);
    // Well before anyone else may take the lease.
    this.termEnd = setTimeout(() => this.resign(), claimedAt + (this.leaseMs * 2) / 3 - performance.now());
    if (this.term) return;
    this.term = new AbortController();
    log.info('leading', { lease: this.options.name });
    this.options.lead(this.term.signal);
  }

  private resign(): void {
    clearTimeout(this.termEnd);
    if (this.term) log.info('no longer leading', { lease: this.options.name });
    this.term?.abort();
    this.term = undefined;
  }
}
