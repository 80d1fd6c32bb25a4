import { messageOf } from '../../../core/log.js';
import type { Instance } from '../../../core/store/store.js';
import { difference } from './scrape.js';
import type { Scrape, Series } from './scrape.js';

const AT_ONCE = 32;
/** A sidecar leaves the store when its application dies, and its last errors are the ones that matter most. */
const LINGER_MS = 30_000;
/** Requests counted over a longer silence cannot be placed in time, so they are dropped. */
const LONGEST_GAP_MS = 120_000;

/** A sidecar or a gateway, and what came of asking it. It has a `scrape` or an `error`. */
export interface ScrapedProxy {
  instance: Instance;
  scrape?: Scrape;
  error?: string;
}

/** What one proxy counted in one series since the round before. */
export interface Sample extends Series {
  source: Instance;
}

/** One pass over every proxy. */
export interface Round {
  /** Unix milliseconds. */
  at: number;
  /** Since the round before; 0 for the first. */
  spanMs: number;
  samples: Sample[];
  /** Those that are in the store now. */
  proxies: ScrapedProxy[];
}

interface Known {
  instance: Instance;
  listedAt: number;
  last?: { scrape: Scrape; at: number };
}

/** Turns the counters of proxies that come, go and restart into what happened between one round and the next. */
export class Scraper {
  private readonly known = new Map<string, Known>();
  private lastRoundAt: number | undefined;

  constructor(
    private readonly read: (instance: Instance) => Promise<Scrape>,
    private readonly now: () => number = Date.now,
  ) {}

  async round(instances: readonly Instance[]): Promise<Round> {
    const at = this.now();
    const round: Round = { at, spanMs: Math.max(at - (this.lastRoundAt ?? at), 0), samples: [], proxies: [] };
    this.lastRoundAt = at;

    const listed = new Set<Known>();
    for (const instance of instances) {
      if (!instance.sidecar?.admin || instance.application) continue;
      // With the host, because every machine has the same loopback addresses.
      const key = `${instance.host} ${instance.sidecar.admin}`;
      const known = Object.assign(this.known.get(key) ?? {}, { instance, listedAt: at });
      this.known.set(key, known);
      listed.add(known);
    }
    for (const [key, { listedAt }] of this.known) if (at - listedAt > LINGER_MS) this.known.delete(key);

    const queue = [...this.known];
    const work = async () => {
      for (let next = queue.shift(); next; next = queue.shift()) {
        const [key, known] = next;
        const proxy = await this.scrape(known, round);
        // One that is not healthy is starting or stopping, and is not expected to answer.
        if (listed.has(known) && (proxy.scrape ?? known.instance.healthy)) round.proxies.push(proxy);
        if (!listed.has(known) && proxy.error !== undefined) this.known.delete(key);
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
    return round;
  }

  private async scrape(known: Known, round: Round): Promise<ScrapedProxy> {
    const { instance, last } = known;
    try {
      const scrape = await this.read(instance);
      known.last = { scrape, at: round.at };
      let news: Series[] = [];
      if (last && round.at - last.at <= LONGEST_GAP_MS) news = difference(scrape, last.scrape);
      // A process that started since the last round has counted nothing older.
      else if ((scrape.uptimeSeconds ?? Infinity) * 1000 <= round.spanMs) news = [...scrape.series.values()];
      for (const series of news) round.samples.push({ ...series, source: instance });
      return { instance, scrape };
    } catch (error) {
      return { instance, error: messageOf(error) };
    }
  }
}
