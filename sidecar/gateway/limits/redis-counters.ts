import { randomUUID } from 'node:crypto';
import { createClient } from '@redis/client';
import { log, messageOf } from '../../../core/log.js';
import { UserError } from '../../../core/user-error.js';
import type { Counters, Rate, Release } from './counters.js';

/** The number is the format's version. */
const PREFIX = 'lanemesh:1:';
const ANSWER_MS = 500;
/** After a failure Redis is left alone for this long, so that requests do not each wait for it. */
const REST_MS = 2000;
/** A replica that dies holds its places for this long. One that lives renews them. */
const LEASE_MS = 15_000;
const MAX_QUEUED = 10_000;

// Time is Redis's own, so the replicas' clocks do not matter.
const NOW = `local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)`;

const TAKE = `${NOW}
local rate, burst = tonumber(ARGV[1]), tonumber(ARGV[2])
local bucket = redis.call('HMGET', KEYS[1], 'tokens', 'at')
local tokens = math.min(burst, (tonumber(bucket[1]) or burst) + math.max(0, now - (tonumber(bucket[2]) or now)) * rate / 1000)
if tokens < 1 then return 0 end
redis.call('HSET', KEYS[1], 'tokens', tokens - 1, 'at', now)
redis.call('PEXPIRE', KEYS[1], math.ceil(burst / rate * 1000))
return 1`;

const ACQUIRE = `${NOW}
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
if redis.call('ZCARD', KEYS[1]) >= tonumber(ARGV[1]) then return 0 end
redis.call('ZADD', KEYS[1], now + ${LEASE_MS}, ARGV[2])
redis.call('PEXPIRE', KEYS[1], ${LEASE_MS})
return 1`;

const RENEW = `${NOW}
for _, lease in ipairs(ARGV) do redis.call('ZADD', KEYS[1], now + ${LEASE_MS}, lease) end
redis.call('PEXPIRE', KEYS[1], ${LEASE_MS})
return 1`;

function clientFor(url: string) {
  try {
    return createClient({
      url,
      disableOfflineQueue: true,
      commandsQueueMaxLength: MAX_QUEUED,
      // A connection that has gone silent is made again.
      pingInterval: LEASE_MS / 3,
      socket: { socketTimeout: LEASE_MS, reconnectStrategy: (tries) => Math.min(100 * (tries + 1), REST_MS) },
    });
  } catch (error) {
    throw new UserError(`--redis is not a URL such as redis://HOST:6379 (${messageOf(error)})`);
  }
}

/** Counts over all replicas in Redis, and in `local` while Redis is away. */
export class RedisCounters implements Counters {
  private readonly client: ReturnType<typeof clientFor>;
  private readonly replica = randomUUID();
  private readonly leases = new Map<string, Set<string>>();
  private readonly renewal = setInterval(() => this.renew(), LEASE_MS / 3).unref();
  private leaseCount = 0;
  private restUntil = 0;
  private away = false;

  constructor(
    url: string,
    private readonly local: Counters,
  ) {
    this.client = clientFor(url);
    this.client.on('error', (error) => this.lost(error));
    this.client.on('ready', () => {
      if (this.away) log.info('Redis is back; limits are shared again');
      this.away = false;
      this.restUntil = 0;
      this.renew();
    });
    this.client.connect().catch(() => undefined);
  }

  get connected(): boolean {
    return this.client.isReady && performance.now() >= this.restUntil;
  }

  async take(key: string, rate: Rate): Promise<boolean> {
    return (await this.run(TAKE, key, [String(rate.perSecond), String(rate.burst)])) ?? this.local.take(key, rate);
  }

  /** A place is always counted locally too, so that the count is right at the moment when Redis goes. */
  async acquire(key: string, limit: number): Promise<Release | undefined> {
    const releaseLocal = await this.local.acquire(key, limit);
    if (!releaseLocal) return undefined;
    const lease = `${this.replica} ${this.leaseCount++}`;
    if ((await this.run(ACQUIRE, key, [String(limit), lease])) === false) {
      releaseLocal();
      return undefined;
    }
    const held = this.leases.get(key) ?? new Set();
    this.leases.set(key, held.add(lease));
    return () => {
      releaseLocal();
      held.delete(lease);
      if (held.size === 0) this.leases.delete(key);
      this.client.zRem(PREFIX + key, lease).catch(() => undefined);
    };
  }

  async close(): Promise<void> {
    clearInterval(this.renewal);
    // Commands are answered in order, so after this the places of the last requests are free.
    await this.run('return 1', 'ping', []);
    if (this.client.isOpen) this.client.destroy();
  }

  private renew(): void {
    for (const [key, held] of this.leases) void this.run(RENEW, key, [...held]);
  }

  /** Undefined when Redis gave no answer. */
  private async run(script: string, key: string, args: string[]): Promise<boolean | undefined> {
    if (!this.connected) return undefined;
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise((_, reject) => {
      // Timers run before I/O: after a stall, an answer that has come gets its turn first.
      timer = setTimeout(() => setImmediate(reject, new Error(`no answer in ${ANSWER_MS} ms`)), ANSWER_MS);
    });
    try {
      const answer = await Promise.race([this.client.eval(script, { keys: [PREFIX + key], arguments: args }), late]);
      this.away = false;
      return answer === 1;
    } catch (error) {
      this.lost(error);
      return undefined;
    } finally {
      clearTimeout(timer);
    }
  }

  private lost(error: unknown): void {
    if (!this.away) log.warn('Redis is away; each replica counts limits by itself', { error });
    this.away = true;
    this.restUntil = performance.now() + REST_MS;
  }
}
