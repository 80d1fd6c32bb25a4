// What a gateway's primary process and its workers ask of each other. Arguments and answers travel as JSON.
import type { History } from '../../plugins/kit/worker-bus.js';
import type { Rate } from '../limits/counters.js';

export type ReplicaState = 'starting' | 'ok' | 'stopping';

/** What a worker asks of the primary. */
export interface PrimaryMessages {
  /** The worker takes traffic from now on. */
  ready(): void;
  state(): ReplicaState;
  /** The problem with a store document that some worker has never been able to read. */
  neverRead(): string | undefined;
  /** The sum of all workers' metrics, in the Prometheus text format. */
  metrics(): string;

  /** Whether a rate limit had a token. */
  take(key: string, rate: Rate): boolean;
  /** The number of a permit under a concurrency limit, if one was free. */
  acquire(key: string, limit: number): number | undefined;
  release(permit: number): void;

  /** Passes a plugin's message to the other workers, and says whether it had an effect on any. */
  publish(topic: string, message: string): boolean;
  history(topic: string): History;
}

/** What the primary asks of a worker. */
export interface WorkerMessages {
  stop(): void;
  /** The worker's own metrics. */
  metrics(): string;
  /** The problem with a store document that this worker has never been able to read. */
  neverRead(): string | undefined;
  /** Hands over what another worker published, and says whether it had an effect. */
  deliver(topic: string, message: string): boolean;
}
