import { setTimeout as sleep } from 'node:timers/promises';
import type { Finding } from '../controller/console/views.js';
import { diagnose, staleProxies } from '../controller/release/doctor/diagnose.js';
import { Picture } from '../controller/release/metrics/picture.js';
import { AdminClient } from '../controller/release/metrics/read-admin.js';
import { Scraper } from '../controller/release/metrics/scraper.js';
import type { Store } from '../core/store/store.js';
import { UserError } from '../core/user-error.js';
import { defineCommand, storeFlag } from './command.js';
import { oneOf, optional, required, text } from './flags.js';
import { isMissingFolder, withStore } from './with-store.js';

/** How long a proxy has to catch up with a change that was made just now. */
const CATCH_UP_MS = 3000;

interface Report {
  findings: Finding[];
  checked?: { lanes: number; instances: number; proxies: number };
}

async function examine(store: Store): Promise<Report> {
  const client = new AdminClient();
  const look = async () => {
    const picture = await Picture.read(store);
    const { proxies } = await new Scraper((instance) => client.read(instance)).round(picture.registered);
    return { picture, proxies, stale: staleProxies(picture, proxies) };
  };
  try {
    const first = await look();
    const { picture, proxies, stale } = first.stale.length > 0 ? await sleep(CATCH_UP_MS).then(look) : first;
    const findings = diagnose(
      picture,
      proxies,
      stale.filter((name) => first.stale.includes(name)),
    );
    const instances = picture.registered.length - picture.gateways.length;
    return { findings, checked: { lanes: picture.lanes.length, instances, proxies: proxies.length } };
  } finally {
    await client.close();
  }
}

function storeFinding(problem: string): Report {
  const remedy =
    'Check --store, its credentials, and that the store is running. Meanwhile sidecars route on what they last knew.';
  return { findings: [{ check: 'store', namespace: '', problem, remedy }] };
}

function format({ findings, checked }: Report): string {
  const count = (number: number, one: string, many = `${one}s`) => `${number} ${number === 1 ? one : many}`;
  const listed = findings.map(({ check, namespace, problem, remedy }) => {
    const where = ['', 'default'].includes(namespace) ? '' : `in namespace ${namespace}, `;
    return `${check}: ${where}${problem}\n  ${remedy}`;
  });
  const scope =
    checked &&
    ` in ${count(checked.lanes, 'lane')}, ${count(checked.instances, 'instance')} and ${count(checked.proxies, 'proxy', 'proxies')}`;
  return [...listed, `${findings.length > 0 ? count(findings.length, 'problem') : 'No problems'}${scope ?? ''}.`].join(
    '\n\n',
  );
}

export const command = defineCommand({
  flags: {
    output: required(oneOf(['text', 'json']), 'the format', { short: 'o', default: 'text' }),
    namespace: optional(text('NAME'), 'report only on this namespace', { short: 'n' }),
    store: storeFlag,
  },
  async run({ output, namespace, store }) {
    // To every other command a folder that does not exist is an empty store, but here that would hide a typing slip.
    const report = isMissingFolder(store)
      ? storeFinding(`the store ${store} does not exist`)
      : await withStore(store, examine).catch((error: unknown) => {
          if (!(error instanceof UserError)) throw error;
          return storeFinding(error.message);
        });
    report.findings = report.findings.filter((one) => ['', namespace ?? one.namespace].includes(one.namespace));
    console.log(output === 'json' ? JSON.stringify(report, null, 2) : format(report));
    return report.findings.length > 0 ? 1 : 0;
  },
});
