import cluster from 'node:cluster';
import type { Worker } from 'node:cluster';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { log } from '../../../core/log.js';
import type { Purge } from '../../plugins/kit/cache/purge.js';
import { Metrics } from '../../telemetry/metrics.js';
import { LocalCounters } from '../limits/counters.js';
import type { Rate, Release } from '../limits/counters.js';
import { Channel } from './channel.js';
import { PurgeHistory } from './purge-history.js';
import { sumMetrics } from './sum-metrics.js';
import { WORKER_VARIABLE } from './worker-link.js';

/** A worker that takes longer to answer is passed over. */
const ANSWER_MS = 5000;
/** A worker that dies before it is ready is replaced only after this long, so that a lasting fault does not spin. */
const RETRY_MS = 1000;

interface Member {
  worker: Worker;
  channel: Channel;
  ready: boolean;
  /** It needs to hear of purges even before it is ready. */
  hasDiskCache?: true;
  /** As of the last scrape. */
  metrics: string;
  ended: Promise<void>;
}

/** Workers write in blocks, which would mix in the middle of a line if they shared the output. */
function passLines(from: Readable): void {
  let rest = '';
  from.setEncoding('utf8').on('data', (chunk: string) => {
    const end = chunk.lastIndexOf('\n') + 1;
    const lines = end > 0 ? rest + chunk.slice(0, end) : '';
    rest = end > 0 ? chunk.slice(end) : rest + chunk;
    if (lines) process.stdout.write(lines, () => from.resume());
    if (process.stdout.writableNeedDrain) from.pause();
  });
}

/** Starts the workers, replaces those that die, and keeps what they share. It carries no traffic. */
export class Primary {
  private readonly members = new Set<Member>();
  private readonly counters = new LocalCounters();
  private readonly purged = new PurgeHistory();
  private readonly metrics = new Metrics();
  private readonly restarts = this.metrics
    .counter('lanemesh_gateway_worker_restarts_total', 'Workers that were replaced.', [])
    .with();
  /** What workers that are gone had counted, so that no total ever falls. */
  private inherited = '';
  private state: 'starting' | 'ok' | 'stopping' = 'starting';

  constructor(private readonly count: number) {
    cluster.setupPrimary({ stdio: ['ignore', 'pipe', 'inherit', 'ipc'] });
    this.metrics.gauge('lanemesh_gateway_workers', 'Workers that take traffic.', [], () => [[[], this.ready.length]]);
  }

  /** False when a worker could not start, and has said why. The first goes ahead, so that a mistake is told once. */
  async start(): Promise<boolean> {
    if (!(await this.fork(0))) return false;
    const others = await Promise.all(Array.from({ length: this.count - 1 }, (_, i) => this.fork(i + 1)));
    if (this.state !== 'starting' || others.includes(false)) return false;
    this.state = 'ok';
    log.info('all workers are ready', { workers: this.count });
    return true;
  }

  /** Each worker drains by itself. A message, not a signal: after Ctrl-C that would be their second, which ends them at once. */
  async stop(): Promise<void> {
    this.state = 'stopping';
    for (const { ready, channel, worker } of this.members) {
      if (ready) channel.ask('stop').catch(() => undefined);
      else worker.process.kill('SIGKILL');
    }
    await Promise.all([...this.members].map(({ ended }) => ended));
  }

  private get ready(): Member[] {
    return [...this.members].filter(({ ready }) => ready);
  }

  private fork(number: number): Promise<boolean> {
    if (this.state === 'stopping') return Promise.resolve(false);
    const worker = cluster.fork({ [WORKER_VARIABLE]: String(number) }).on('error', () => undefined);
    const ended = new Promise<void>((resolve) => worker.process.once('close', () => resolve()));
    const member: Member = { worker, channel: new Channel(worker), ready: false, metrics: '', ended };
    this.members.add(member);
    passLines(worker.process.stdout!);
    const releaseAll = this.serve(member);

    return new Promise((resolve) => {
      member.channel.answer('ready', () => {
        log.info('a worker is ready', { worker: number, pid: worker.process.pid });
        resolve((member.ready = true));
      });
      void ended.then(() => {
        this.members.delete(member);
        member.channel.close();
        releaseAll();
        this.inherited = sumMetrics([this.inherited, member.metrics], true);
        resolve(false);
        if (this.state === 'stopping' || (this.state === 'starting' && !member.ready)) return;
        const { exitCode, signalCode } = worker.process;
        log.error('a worker ended; starting another', { worker: number, cause: signalCode ?? exitCode });
        this.restarts.value++;
        setTimeout(() => void this.fork(number), member.ready ? 0 : RETRY_MS);
      });
    });
  }

  /** Answers a worker's questions. Gives the function that frees the places which it holds. */
  private serve(member: Member): () => void {
    const { channel } = member;
    const places = new Map<number, Release>();
    let lastPlace = 0;
    channel.answer('take', ({ key, rate }: { key: string; rate: Rate }) => this.counters.take(key, rate));
    channel.answer('acquire', ({ key, limit }: { key: string; limit: number }) => {
      const release = this.counters.acquire(key, limit);
      if (release) places.set(++lastPlace, release);
      return release && lastPlace;
    });
    channel.answer('release', (place: number) => {
      places.get(place)?.();
      places.delete(place);
    });
    channel.answer('state', () => (this.state === 'ok' && this.ready.length === 0 ? 'starting' : this.state));
    channel.answer('purge', (purge: Purge) => {
      this.purged.add(purge);
      const others = [...this.members].filter((other) => other !== member && (other.ready || other.hasDiskCache));
      return Promise.all(others.map((other) => askInTime(other, 'purge', purge)));
    });
    channel.answer('purged', (zone: string) => {
      member.hasDiskCache = true;
      return this.purged.of(zone);
    });
    channel.answer('metrics', async () => {
      const refresh = async (each: Member) =>
        (each.metrics = (await askInTime<string>(each, 'metrics')) ?? each.metrics);
      await Promise.all(this.ready.map(refresh));
      return sumMetrics([...this.ready.map(({ metrics }) => metrics), this.inherited, this.metrics.render()]);
    });
    return () => places.forEach((release) => release());
  }
}

async function askInTime<Answer>({ channel }: Member, topic: string, value?: unknown): Promise<Answer | undefined> {
  const answered = new AbortController();
  return Promise.race([channel.ask<Answer>(topic, value), sleep(ANSWER_MS, undefined, { signal: answered.signal })])
    .catch(() => undefined)
    .finally(() => answered.abort());
}
