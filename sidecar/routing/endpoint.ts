import { formatAddress } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import { log } from '../../core/log.js';
import type { Instance } from '../../core/store/store.js';
import { ConnectionPool } from '../proxy/connection-pool.js';
import type { PoolOptions } from '../proxy/connection-pool.js';
import type { SilenceWatch } from './silence-watch.js';
import type { Verdict } from './verdict.js';

export interface EndpointSpec extends Address {
  tag: string;
  weight: number;
  warmup?: Instance['warmup'];
  /** The value of the hop header, when a sidecar answers here. */
  hop?: string;
  /** Where to connect, when that is not its address. */
  via?: Address;
  /** Among the endpoints of one tag, those of the lowest rank that can serve are used. By default it is 0. */
  rank?: number;
}

const FAILURES_TO_EJECT = 5;
const FIRST_EJECTION_MS = 1000;
const LONGEST_EJECTION_MS = 30_000;
const WARMUP_FLOOR = 0.1;
/** Sidecars keep idle connections far longer than this, so the caller is always the one to close. */
const SIDECAR_IDLE_MS = 60_000;

/** An instance as one caller sees it: its connections, its load and its health. */
export class Endpoint {
  readonly pool: ConnectionPool;
  readonly address: string;
  readonly tag: string;
  readonly hop: string | undefined;
  /** Requests that it is serving now. */
  active = 0;
  /** Its running score in smooth weighted round robin. The highest gets the next request. */
  credit = 0;
  /** Set for an instance of a service. */
  silence: SilenceWatch | undefined = undefined;

  /** `unreachable` lets a lane fall back to base. `failing` never does, since that would hide a bad release. */
  private state: 'healthy' | 'failing' | 'unreachable' = 'healthy';
  /** Failures in a row before or at a response's head, and after it. They are apart because a stream may end long after. */
  private failures = 0;
  private lateFailures = 0;
  private ejectionMs = 0;
  private lastEjection = 0;
  private ejectedUntil = 0;

  constructor(
    public spec: EndpointSpec,
    options?: PoolOptions,
  ) {
    const { host, port, tag, hop } = spec;
    this.pool = new ConnectionPool(
      spec.via ?? { host, port },
      hop ? { idleTimeoutMs: SIDECAR_IDLE_MS, ...options } : options,
    );
    this.address = formatAddress(spec);
    this.tag = tag;
    this.hop = hop;
  }

  get weight(): number {
    const { weight, warmup } = this.spec;
    if (!warmup) return weight;
    const progress = (Date.now() - warmup.since) / (warmup.seconds * 1000);
    return progress < 1 ? weight * Math.max(progress, WARMUP_FLOOR) : weight;
  }

  get rank(): number {
    return this.spec.rank ?? 0;
  }

  get ejected(): boolean {
    return this.state !== 'healthy' && performance.now() < this.ejectedUntil;
  }

  get unreachable(): boolean {
    return this.state === 'unreachable' && this.ejected;
  }

  /** When its ejection has run out, one request tries it while the others go on avoiding it. */
  begin(): void {
    this.active++;
    this.silence?.asked();
    if (this.state === 'failing' && !this.ejected) this.ejectedUntil = performance.now() + this.ejectionMs;
    // The trial may be slow, and until it ends the lane's other requests go to base, so they are held off only briefly.
    if (this.state === 'unreachable' && !this.ejected) this.ejectedUntil = performance.now() + FIRST_EJECTION_MS;
  }

  /** Outlier detection: takes in what an attempt showed, up to the head of its response. */
  record(health: Verdict['health']): void {
    if (health === 'sound') {
      this.failures = 0;
      // An instance that was ejected for how its responses end has to end one well.
      if (this.lateFailures < FAILURES_TO_EJECT) this.restore();
      else if (this.state === 'unreachable') this.state = 'failing';
    } else if (health === 'failing') {
      this.failures++;
      if (this.failures >= FAILURES_TO_EJECT) this.eject('failing');
      else if (this.state === 'unreachable') this.state = 'healthy';
    } else if (health === 'unreachable') {
      this.eject('unreachable');
    }
  }

  /** A response that began well can still break off, and gRPC's status comes last. */
  recordEnd(health: Verdict['health']): void {
    if (health === 'sound') {
      if (this.lateFailures >= FAILURES_TO_EJECT && this.state === 'failing') this.restore();
      this.lateFailures = 0;
    } else {
      this.lateFailures++;
      if (this.lateFailures >= FAILURES_TO_EJECT && !this.unreachable) this.eject('failing');
    }
  }

  private restore(): void {
    if (this.state === 'healthy') return;
    this.state = 'healthy';
    this.ejectionMs = 0;
    log.info('an ejected instance is back', { instance: this.address });
  }

  private eject(state: 'failing' | 'unreachable'): void {
    const now = performance.now();
    if (this.state !== state) log.warn(`ejecting an instance that is ${state}`, { instance: this.address });
    // Requests that were under way together fail together, and count as one ejection.
    if (this.state === 'healthy' || now - this.lastEjection >= this.ejectionMs) {
      this.ejectionMs = Math.min(this.ejectionMs * 2 || FIRST_EJECTION_MS, LONGEST_EJECTION_MS);
      this.lastEjection = now;
    }
    this.state = state;
    this.ejectedUntil = this.lastEjection + this.ejectionMs;
  }
}
