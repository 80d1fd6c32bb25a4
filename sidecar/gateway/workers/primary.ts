import cluster from 'node:cluster';
import type { Worker } from 'node:cluster';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { log } from '../../../core/log.js';
import { Metrics } from '../../telemetry/metrics.js';
import { LocalCounters } from '../limits/counters.js';
import type { Release } from '../limits/counters.js';
import { Channel } from './channel.js';
import type { PrimaryMessages, ReplicaState, WorkerMessages } from './messages.js';
import { sumMetrics } from './sum-metrics.js';
import { WORKER_VARIABLE } from './worker-link.js';

/** A worker that takes longer to answer is passed over. */
const ANSWER_MS = 5000;
/** A readiness probe has a second by default, and one busy worker must not use it up. */
const PROBE_ANSWER_MS = 250;
/** A worker that dies before it is ready is replaced only after this long, so that a lasting fault does not spin. */
const RETRY_MS = 1000;
/** The most messages that are remembered of one topic. */
const MAX_HISTORY = 10_000;

interface Member {
  worker: Worker;
  channel: Channel<WorkerMessages, PrimaryMessages>;
  ready: boolean;
  /** It has read a topic's history, so it must get every later message, even before it is ready. */
  readHistory?: true;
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
  /** What plugins have published, by topic. */
  private readonly histories = new Map<string, Set<string> | 'overflowed'>();
  private readonly metrics = new Metrics();
  private readonly restarts = this.metrics
    .counter('lanemesh_gateway_worker_restarts_total', 'Workers that were replaced.', [])
    .with();
  /** What workers that are gone had counted, so that no total ever falls. */
  private inherited = '';
  private state: ReplicaState = 'starting';

  constructor(private readonly count: number) {
    cluster.setupPrimary({ stdio: ['ignore', 'pipe', 'inherit', 'ipc'] });
    this.metrics.gauge('lanemesh_gateway_workers', 'Workers that take traffic.', [], () => [[[], this.ready.length]]);
  }

  /** False when a worker could not start, and has said why. The first starts alone, so a mistake is told once. */
  async start(): Promise<boolean> {
    if (!(await this.fork(0))) return false;
    const others = await Promise.all(Array.from({ length: this.count - 1 }, (_, i) => this.fork(i + 1)));
    if (this.state !== 'starting' || others.includes(false)) return false;
    this.state = 'ok';
    log.info('all workers are ready', { workers: this.count });
    return true;
  }

  /** Tells the workers to drain. A signal would not do: after Ctrl-C it would be their second, which ends them at once. */
  async stop(): Promise<void> {
    this.state = 'stopping';
    for (const { ready, channel, worker } of this.members) {
      if (ready) channel.tell('stop');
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
    const releasePermits = this.serveCounters(member);
    this.serveBus(member);
    member.channel.answer('state', () => (this.state === 'ok' && this.ready.length === 0 ? 'starting' : this.state));
    member.channel.answer('neverRead', () => this.neverRead());
    member.channel.answer('metrics', () => this.scrape());

    return new Promise((resolve) => {
      member.channel.answer('ready', () => {
        log.info('a worker is ready', { worker: number, pid: worker.process.pid });
        member.ready = true;
        resolve(true);
      });
      void ended.then(() => {
        this.members.delete(member);
        member.channel.close();
        releasePermits();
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

  /** Counts limits for a worker. Gives the function that releases the permits which it still holds. */
  private serveCounters({ channel }: Member): () => void {
    const permits = new Map<number, Release>();
    let lastPermit = 0;
    channel.answer('take', (key, rate) => this.counters.take(key, rate));
    channel.answer('acquire', (key, limit) => {
      const release = this.counters.acquire(key, limit);
      if (!release) return undefined;
      lastPermit++;
      permits.set(lastPermit, release);
      return lastPermit;
    });
    channel.answer('release', (permit) => {
      permits.get(permit)?.();
      permits.delete(permit);
    });
    return () => permits.forEach((release) => release());
  }

  /** Passes on what a worker's plugins publish, and remembers it for workers that start later. */
  private serveBus(member: Member): void {
    member.channel.answer('publish', async (topic, message) => {
      this.remember(topic, message);
      const others = [...this.members].filter((other) => other !== member && (other.ready || other.readHistory));
      const effects = await Promise.all(others.map(({ channel }) => inTime(channel.ask('deliver', topic, message))));
      return effects.includes(true);
    });
    member.channel.answer('history', (topic) => {
      member.readHistory = true;
      const history = this.histories.get(topic) ?? [];
      return history === 'overflowed' ? history : [...history];
    });
  }

  private remember(topic: string, message: string): void {
    const history = this.histories.get(topic) ?? new Set<string>();
    if (history === 'overflowed') return;
    history.add(message);
    this.histories.set(topic, history.size > MAX_HISTORY ? 'overflowed' : history);
  }

  /** Workers can differ: one that replaces another reads the store afresh. */
  private async neverRead(): Promise<string | undefined> {
    const asked = this.ready.map(({ channel }) => inTime(channel.ask('neverRead'), PROBE_ANSWER_MS));
    return (await Promise.all(asked)).find(Boolean);
  }

  /** The metrics of the whole replica. For a worker that does not answer, its last ones stand. */
  private async scrape(): Promise<string> {
    const refresh = async (member: Member) => {
      member.metrics = (await inTime(member.channel.ask('metrics'))) ?? member.metrics;
    };
    await Promise.all(this.ready.map(refresh));
    return sumMetrics([...this.ready.map(({ metrics }) => metrics), this.inherited, this.metrics.render()]);
  }
}

/** A worker's answer, or undefined if it fails or takes too long. */
async function inTime<Answer>(answer: Promise<Answer>, limitMs = ANSWER_MS): Promise<Answer | undefined> {
  const answered = new AbortController();
  return Promise.race([answer, sleep(limitMs, undefined, { signal: answered.signal })])
    .catch(() => undefined)
    .finally(() => answered.abort());
}
