import { networkInterfaces } from 'node:os';
import { Agent, request } from 'undici';
import { canonicalHost, isLoopback, parseAddress } from '../../../core/address.js';
import type { Instance } from '../../../core/store/store.js';
import { parseScrape } from './scrape.js';
import type { Scrape } from './scrape.js';

const TIMEOUT_MS = 5000;
const MAX_BYTES = 16 << 20;

function isThisMachine(host: string): boolean {
  const own = Object.values(networkInterfaces()).flatMap((addresses) => addresses ?? []);
  return isLoopback(host) || own.some(({ address }) => canonicalHost(address) === canonicalHost(host));
}

/** Fetches proxies' metrics, and keeps its connections between rounds. */
export class AdminClient {
  private readonly agent = new Agent({ connections: 1, maxResponseSize: MAX_BYTES, keepAliveTimeout: 60_000 });

  /** Rejects with words that finish "its metrics cannot be read:". */
  async read({ host, sidecar }: Instance): Promise<Scrape> {
    const admin = sidecar?.admin ?? '';
    const address = parseAddress(admin);
    if (!address) throw new Error('it registered no admin address');
    // Another machine's loopback address would lead to some other process here, or to none.
    if (isLoopback(address.host) && !isThisMachine(host)) throw new Error('its admin port listens on loopback only');
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const { statusCode, body } = await request(`http://${admin}/metrics`, { dispatcher: this.agent, signal });
    const text = await body.text();
    if (statusCode !== 200) throw new Error(`${admin} answered with status ${statusCode}`);
    const scrape = parseScrape(text);
    if (scrape.storeConnected === undefined) throw new Error(`what answers at ${admin} is not Lanemesh`);
    return scrape;
  }

  close(): Promise<void> {
    return this.agent.destroy();
  }
}
