// The path of a request through proxy-cache or graphql-proxy-cache.
import type { Readable } from 'node:stream';
import { AddressRanges } from '../../../../core/schema/address-ranges.js';
import { Failure, reply } from '../../../proxy/failure.js';
import { Headers } from '../../../proxy/headers.js';
import type { ResponseHead } from '../../../proxy/message.js';
import { HeadFilter } from '../../../proxy/response-filter.js';
import { isOnSignIn } from '../../../proxy/sign-in.js';
import type { Flow, Handler } from '../../../routing/flow.js';
import type { PluginContext } from '../plugin.js';
import { clientAddress } from '../variables.js';
import type { WorkerBus } from '../worker-bus.js';
import { openBody } from './entry-file.js';
import { variantOf } from './entry.js';
import type { Entry, EntryHead } from './entry.js';
import type { CacheConfig } from './fields.js';
import type { Fill } from './fills.js';
import { isDeclaredShared, isPersonal, isUnchanged, satisfies, varyOf } from './freshness.js';
import type { Validators } from './freshness.js';
import { CacheWriter } from './cache-writer.js';
import { timesOf } from './policy.js';
import type { Policy } from './policy.js';
import { sendEntry } from './send-entry.js';
import { cacheSetting } from './settings.js';
import type { Zone } from './zone.js';
import { openZone, purgeTopic } from './zones.js';

type Status = 'HIT' | 'MISS' | 'EXPIRED' | 'BYPASS';

/** What a plugin has made of one request. */
export interface Lookup {
  group: string;
  partition: string;
  /** The request has an Authorization that the key leaves out. */
  authorized?: boolean;
  /** Do not answer from the cache, but keep the response. */
  refresh?: boolean;
  /** Do not keep the response. */
  discard?: boolean;
  /** The request's Cache-Control, when that counts. */
  directives?: Map<string, string> | undefined;
  accepts?(head: EntryHead, body: Buffer): boolean;
  /** Added to the client's response. */
  headers?: Record<string, string>;
}

export interface CacheOptions extends Policy {
  hideHeaders: boolean;
}

/** How long a miss waits for another request to fill the cache, before it goes to the upstream itself. */
const MAX_WAIT_MS = 15_000;
const NO_DIRECTIVES = new Map<string, string>();

export class Cache {
  private readonly workers: WorkerBus;
  private readonly purgers: AddressRanges;
  private readonly counts: Record<Status, { value: number }>;

  private constructor(
    private readonly zone: Zone,
    private readonly options: CacheOptions,
    config: CacheConfig,
    { metrics, namespace, name, workers }: PluginContext,
  ) {
    this.workers = workers;
    this.purgers = new AddressRanges(config.purge_from);
    const labels = ['namespace', 'plugin', 'status'];
    const family = metrics.counter('lanemesh_cache_requests_total', 'Requests by what the cache did.', labels);
    const cell = (status: Status) => family.with(namespace, name, status);
    this.counts = { HIT: cell('HIT'), MISS: cell('MISS'), EXPIRED: cell('EXPIRED'), BYPASS: cell('BYPASS') };
  }

  static async open(config: CacheConfig, context: PluginContext, options: Partial<CacheOptions>): Promise<Cache> {
    const zone = await openZone(context, config.cache_strategy, config.cache_zone);
    const processTtl = context.setting(cacheSetting).cache_ttl;
    const onDisk = config.cache_strategy === 'disk';
    const defaults: CacheOptions = {
      statuses: [200],
      defaultTtl: onDisk ? processTtl : config.cache_ttl,
      maxTtl: onDisk ? Infinity : config.cache_ttl,
      errorTtl: processTtl,
      hideHeaders: false,
    };
    return new Cache(zone, { ...defaults, ...options }, config, context);
  }

  /** Answers from the cache, or waits for a request that is filling it, or fills it. */
  async serve(flow: Flow, next: Handler, lookup: Lookup): Promise<void> {
    const { exchange } = flow;
    const { zone } = this;
    const { group, partition, directives = NO_DIRECTIVES } = lookup;
    // After NTLM or Negotiate, nothing in a request shows whose it is.
    if (isOnSignIn(exchange)) {
      this.pass(flow);
      next(flow);
      return;
    }
    const deadline = performance.now() + MAX_WAIT_MS;

    while (!exchange.outcome) {
      const { entry, vary } = zone.find(group, partition, exchange.request.headers);
      if (entry && !lookup.refresh && this.isUsable(entry.head, lookup)) {
        const body = entry.body ?? (await openBody(entry.file!, entry.head).catch(() => zone.remove(entry)));
        if (!body) continue;
        this.hit(flow, entry, body, lookup);
        return;
      }
      if (directives.has('only-if-cached')) {
        this.pass(flow, 'MISS', lookup);
        throw new Failure(504, 'not-cached', 'the cache has no response that this request would take');
      }
      const status = missStatus(lookup, entry);
      if (lookup.discard) {
        this.pass(flow, status, lookup);
        next(flow);
        return;
      }
      const key = [group, partition, variantOf(vary, exchange.request.headers), lookup.authorized].join();
      const leader = lookup.refresh || performance.now() >= deadline ? undefined : zone.fills.leader(key);
      if (!leader) {
        this.fill(flow, status, lookup, key);
        next(flow);
        return;
      }
      await ended(leader, deadline - performance.now());
    }
  }

  /** Labels the response of a request that the cache has no part in. */
  pass(flow: Flow, status: Status = 'BYPASS', lookup?: Lookup): void {
    new HeadFilter(flow.exchange, (head) => this.label(flow, head, status, lookup));
  }

  /** Answers a PURGE. */
  async purge(flow: Flow, group: string | undefined): Promise<void> {
    const client = clientAddress(flow);
    if (!this.purgers.has(client)) throw new Failure(403, 'forbidden', `${client} is not in the cache's purge_from`);
    if (group === undefined || !(await this.invalidate(group))) {
      throw new Failure(404, 'not-cached', 'that is not in the cache');
    }
    reply(flow.exchange, 200, new Headers());
  }

  /** Removes a group in every worker. Resolves to whether any had it. */
  invalidate(group: string): Promise<boolean> {
    return this.workers.publish(purgeTopic(this.zone.name), group);
  }

  private isUsable(head: EntryHead, { authorized, directives = NO_DIRECTIVES }: Lookup): boolean {
    const stored = new Headers(head.headers);
    // What an anonymous client got is not what a user who logged in should see.
    return satisfies(directives, head, stored, Date.now()) && (!authorized || isDeclaredShared(stored));
  }

  private hit(flow: Flow, { head: stored }: Entry, body: Buffer | Readable, lookup: Lookup): void {
    const { exchange } = flow;
    const head = { status: stored.status, headers: new Headers([...stored.headers]) };
    head.headers.setTrusted('age', String(Math.max(Math.floor((Date.now() - stored.bornAt) / 1000), 0)), 'Age');
    if (head.status !== 204) head.headers.setTrusted('content-length', String(stored.bodyBytes));
    const presented = present(head, exchange.request.method, validatorsOf(flow));
    this.label(flow, presented.head, 'HIT', lookup);
    sendEntry(exchange, presented, body);
  }

  private fill(flow: Flow, status: Status, lookup: Lookup, key: string): void {
    const { zone, options } = this;
    const { exchange } = flow;
    const { request } = exchange;
    const { group, partition, authorized = false } = lookup;
    const { method } = request;
    const validators = validatorsOf(flow);
    // Later stages may change the headers. The variant must be that of the headers which the next look-up will see.
    const asked = request.headers.clone();
    const askedAt = Date.now();

    // Fetch the whole response even for a HEAD or a conditional request, unless it is known to be uncacheable.
    if (!zone.fills.isHitForPass(key)) {
      for (const name of ['if-none-match', 'if-modified-since']) request.headers.delete(name);
      if (method === 'HEAD') request.method = 'GET';
    }
    const whole = request.method !== 'HEAD';
    exchange.onDone(() => {
      request.method = method;
    });

    new CacheWriter(exchange, {
      zone,
      fill: zone.fills.begin(group, key),
      describe(head) {
        const times = whole ? timesOf(options, head, { authorized, askedAt }) : undefined;
        const vary = varyOf(head.headers);
        if (!times || !vary) return undefined;
        const variant = variantOf(vary, asked);
        return { group, partition, vary, variant, status: head.status, headers: [...head.headers.raw], ...times };
      },
      accepts: (head, body) => lookup.accepts?.(head, body) ?? true,
      present: (head) => {
        const presented = present(head, whole ? method : 'GET', validators);
        this.label(flow, presented.head, status, lookup);
        return presented;
      },
    });
  }

  private label(flow: Flow, { headers }: ResponseHead, status: Status, lookup: Lookup | undefined): void {
    this.counts[status].value++;
    flow.logFields = { ...flow.logFields, cache: status };
    headers.set('Apisix-Cache-Status', status);
    for (const [name, value] of Object.entries(lookup?.headers ?? {})) headers.set(name, value);
    // Without these headers, a cache further on would be free to share what is personal.
    if (!this.options.hideHeaders || isPersonal(headers)) return;
    headers.delete('cache-control');
    headers.delete('expires');
  }
}

/** What APISIX reports for a request that the cache did not answer. */
function missStatus({ refresh, discard }: Lookup, unusable: Entry | undefined): Status {
  if (refresh) return 'BYPASS';
  return unusable || discard ? 'EXPIRED' : 'MISS';
}

function validatorsOf({ exchange: { request } }: Flow): Validators {
  if (request.method === 'POST') return { tags: undefined, since: undefined };
  return { tags: request.headers.get('if-none-match'), since: request.headers.get('if-modified-since') };
}

function present(head: ResponseHead, method: string, validators: Validators) {
  if (!isUnchanged(validators, head.status, head.headers)) return { head, bodiless: method === 'HEAD' };
  for (const name of ['content-length', 'content-type', 'content-encoding']) head.headers.delete(name);
  return { head: { status: 304, headers: head.headers }, bodiless: true };
}

function ended(fill: Fill, limitMs: number): Promise<void> {
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      fill.waiters.delete(wake);
      resolve();
    };
    const timer = setTimeout(wake, limitMs + 1);
    fill.waiters.add(wake);
  });
}
