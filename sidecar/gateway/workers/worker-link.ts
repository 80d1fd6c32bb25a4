import cluster from 'node:cluster';
import { text } from '../../telemetry/admin.js';
import type { DataPlane } from '../../data-plane/data-plane.js';
import { LocalBus } from '../../plugins/kit/worker-bus.js';
import type { WorkerBus } from '../../plugins/kit/worker-bus.js';
import type { Counters } from '../limits/counters.js';
import { Channel } from './channel.js';
import type { PrimaryMessages, WorkerMessages } from './messages.js';

/** Holds a worker's number, from 0. A replacement gets the number of the one that it replaces. */
export const WORKER_VARIABLE = 'LANEMESH_WORKER_NUMBER';

/** A worker's line to the primary process, and through it to the other workers. */
export class WorkerLink {
  /** What has to be done only once in a replica is done by the first worker. */
  readonly isFirst = process.env[WORKER_VARIABLE] === '0';
  private readonly channel = new Channel<PrimaryMessages, WorkerMessages>(cluster.worker!);
  private readonly localBus = new LocalBus();

  /** Resolves when the primary asks for a stop. */
  readonly stopped = new Promise<void>((resolve) => this.channel.answer('stop', () => resolve()));

  /** The primary counts for all workers. If it has died, this worker refuses requests for the moment that it has left. */
  readonly counters: Counters = {
    take: (key, rate) => this.channel.ask('take', key, rate).catch(() => false),
    acquire: async (key, limit) => {
      const permit = await this.channel.ask('acquire', key, limit).catch(() => undefined);
      return permit === undefined ? undefined : () => this.channel.tell('release', permit);
    },
  };

  /** What plugins get as `context.workers`. */
  readonly bus: WorkerBus = {
    subscribe: (topic, subscriber) => this.localBus.subscribe(topic, subscriber),
    publish: async (topic, message) => {
      const elsewhere = this.channel.ask('publish', topic, message);
      const effects = await Promise.all([elsewhere, this.localBus.publish(topic, message)]);
      return effects.includes(true);
    },
    history: (topic) => this.channel.ask('history', topic),
  };

  constructor(readonly workers: number) {
    this.channel.answer('deliver', (topic, message) => this.localBus.publish(topic, message));
  }

  /** Any worker may get a connection to the admin port, so each answers for the whole replica. */
  shareAdminPort({ admin, metrics, documents }: DataPlane): void {
    this.channel.answer('metrics', () => metrics.render());
    admin.route('GET /metrics', 'anyone', async () => ({
      status: 200,
      type: 'text/plain; version=0.0.4; charset=utf-8',
      body: await this.channel.ask('metrics'),
    }));
    this.channel.answer('neverRead', () => documents.neverRead());
    admin.route('GET /startupz', 'anyone', async () => {
      const state = await this.channel.ask('state');
      return state === 'starting' ? text(503, documents.neverRead() ?? state) : text(200, 'ok');
    });
    admin.route('GET /readyz', 'anyone', async () => {
      const state = await this.channel.ask('state');
      if (state === 'stopping') return text(503, state);
      const problem = documents.neverRead() ?? (await this.channel.ask('neverRead'));
      if (problem) return text(503, problem);
      return text(state === 'ok' ? 200 : 503, state);
    });
  }

  announceReady(): void {
    this.channel.tell('ready');
  }
}
