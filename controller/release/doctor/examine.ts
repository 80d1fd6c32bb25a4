import { setTimeout as sleep } from 'node:timers/promises';
import { UnreadableDocument } from '../../../core/store/document-format.js';
import { openStore } from '../../../core/store/open-store.js';
import type { Store } from '../../../core/store/store.js';
import { UserError } from '../../../core/user-error.js';
import { AdminClient } from '../metrics/admin-client.js';
import { Scraper } from '../metrics/scraper.js';
import type { Finding } from '../reports.js';
import { StoreMirror } from '../store-mirror.js';
import { diagnose, staleProxies, unreadableFinding } from './diagnose.js';

/** How long a proxy has to catch up with a change that was made just now. */
const CATCH_UP_MS = 3000;

export interface Report {
  findings: Finding[];
  /** Absent when the store could not be read. */
  checked?: { lanes: number; instances: number; proxies: number };
}

/** The report on a store that cannot be used at all. */
export function storeReport(problem: string): Report {
  const remedy =
    'Check --store, its credentials, and that the store is running. Meanwhile sidecars route on what they last knew.';
  return { findings: [{ check: 'store', namespace: '', problem, remedy }] };
}

async function examine(store: Store, client: AdminClient): Promise<Report> {
  const look = async () => {
    const mirror = await StoreMirror.read(store);
    const { proxies } = await new Scraper((instance) => client.read(instance)).round(mirror.registered);
    return { mirror, proxies, stale: staleProxies(mirror, proxies) };
  };
  const first = await look();
  const { mirror, proxies, stale } = first.stale.length > 0 ? await sleep(CATCH_UP_MS).then(look) : first;
  const stayedStale = stale.filter((name) => first.stale.includes(name));
  const instances = mirror.registered.length - mirror.gateways.length;
  return {
    findings: diagnose(mirror, proxies, stayedStale),
    checked: { lanes: mirror.lanes.length, instances, proxies: proxies.length },
  };
}

/** Reads the store at `url` and every proxy in it once, and says what is wrong in one namespace or in all. */
export async function examineStore(url: string, namespace?: string): Promise<Report> {
  const client = new AdminClient();
  let store: Store | undefined;
  try {
    store = await openStore(url);
    const { findings, checked } = await examine(store, client);
    const isShown = (finding: Finding) => namespace === undefined || ['', namespace].includes(finding.namespace);
    return { findings: findings.filter(isShown), checked };
  } catch (error) {
    if (error instanceof UnreadableDocument) return { findings: [unreadableFinding(error.message)] };
    if (error instanceof UserError) return storeReport(error.message);
    throw error;
  } finally {
    await client.close();
    await store?.close();
  }
}
