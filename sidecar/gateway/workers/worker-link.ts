import cluster from 'node:cluster';
import { text } from '../../telemetry/admin.js';
import type { DataPlane } from '../../data-plane/data-plane.js';
import { purgeHere, purges } from '../../plugins/kit/cache/purge.js';
import type { Counters } from '../limits/counters.js';
import { Channel } from './channel.js';

/** Holds a worker's number, from 0. A replacement gets the number of the one that it replaces. */
export const WORKER_VARIABLE = 'LANEMESH_WORKER_NUMBER';

/** A worker's line to the primary process, and through it to the other workers. */
export class WorkerLink {
  /** What has to be done only once in a replica is done by the first worker. */
  readonly isFirst = process.env[WORKER_VARIABLE] === '0';
  private readonly channel = new Channel(cluster.worker!);

  /** Resolves when the primary asks for a stop. */
  readonly stopped = new Promise<void>((resolve) => this.channel.answer('stop', () => resolve()));

  /** Kept by the primary, for all workers. A worker outlives its primary only by a moment, in which it refuses. */
  readonly counters: Counters = {
    take: (key, rate) => this.channel.ask<boolean>('take', { key, rate }).catch(() => false),
    acquire: async (key, limit) => {
      const place = await this.channel.ask<number | undefined>('acquire', { key, limit }).catch(() => undefined);
      return place === undefined ? undefined : () => this.tell('release', place);
    },
  };

  constructor(readonly workers: number) {}

  /** Each worker has caches of its own. A purge is answered once all of them have carried it out. */
  sharePurges(): void {
    this.channel.answer('purge', purgeHere);
    purges.missed = (zone) => this.channel.ask('purged', zone);
    purges.send = async (purge) => {
      const others = this.channel.ask<unknown[]>('purge', purge);
      return (await Promise.all([purgeHere(purge), others])).flat().includes(true);
    };
  }

  /** Any worker may get a connection to the admin port, so each answers for the whole replica. */
  shareAdminPort({ admin, metrics }: DataPlane): void {
    this.channel.answer('metrics', () => metrics.render());
    admin.route('GET /metrics', 'anyone', async () => ({
      status: 200,
      type: 'text/plain; version=0.0.4; charset=utf-8',
      body: await this.channel.ask<string>('metrics'),
    }));
    for (const path of ['/readyz', '/startupz']) {
      admin.route(`GET ${path}`, 'anyone', async () => {
        const state = await this.channel.ask<'starting' | 'ok' | 'stopping'>('state');
        return state === 'ok' || (state === 'stopping' && path === '/startupz') ? text(200, 'ok') : text(503, state);
      });
    }
  }

  announceReady(): void {
    this.tell('ready');
  }

  private tell(topic: string, value?: unknown): void {
    this.channel.ask(topic, value).catch(() => undefined);
  }
}
