import { AdminClient } from '../controller/release/metrics/admin-client.js';
import { Scraper } from '../controller/release/metrics/scraper.js';
import type { Explanation } from '../controller/release/reports.js';
import { StoreMirror } from '../controller/release/store-mirror.js';
import type { Instance } from '../core/store/store.js';
import { UserError } from '../core/user-error.js';
import { defineCommand, storeFlag } from './command.js';
import { explainRequest } from '../controller/release/explain/explain-request.js';
import { oneOf, optional, repeated, required, text } from './flags.js';
import { loadRouteFinder } from './route-finder.js';
import { formatTable } from './resource-tables.js';
import { withExistingStore } from './with-store.js';

function format({ entry, lanes, outcomes, outsideLanes = [] }: Explanation): string {
  const verdict = outcomes
    .map(({ lane, percent }) => (outcomes.length > 1 ? `${lane} (${percent}%)` : lane))
    .join(' or ');
  const paths = outcomes.map(({ lane, hops }) => {
    const rows = hops.map(({ service, tag = '', instances, fellBack, failure }) => ({
      service,
      'served by': fellBack ? `${tag} (fallback)` : tag,
      instances: failure ?? instances.join(', '),
    }));
    return `In ${lane}:\n${formatTable(rows)}`;
  });
  const reasons = lanes.map(({ name, taken, reason }) => ({ lane: name, taken, why: reason }));
  return [
    `Lane: ${verdict}\n${entry}`,
    reasons.length > 0 ? formatTable(reasons) : 'No lane reaches this service.',
    ...paths,
    ...outsideLanes.map((problem) => `Not routed: ${problem}.`),
  ].join('\n\n');
}

async function scrape(instances: Instance[]) {
  const client = new AdminClient();
  try {
    return (await new Scraper((instance) => client.read(instance)).round(instances)).proxies;
  } finally {
    await client.close();
  }
}

export const command = defineCommand({
  flags: {
    header: repeated(text("'NAME: VALUE'"), 'a header of the request, as for curl', { short: 'H' }),
    routes: optional(text('FILE_OR_DIR'), "the gateway's manifests, to find the request's route"),
    service: optional(text('NAME'), 'the service that the request enters at, in place of --routes'),
    namespace: required(text('NAME'), 'the namespace of services that name none', { short: 'n', default: 'default' }),
    output: required(oneOf(['table', 'json']), 'the format', { short: 'o', default: 'table' }),
    store: storeFlag,
  },
  operands: 'URL',
  async run({ header: headers, routes, service, namespace, output, store }, [url, ...extra]) {
    if (url === undefined) throw new UserError("give a URL, as in: lanemesh explain localhost/a -H 'canary: gray'");
    if (extra.length > 0) throw new UserError(`unexpected "${extra[0]!}"; put a header in quotes: -H 'canary: gray'`);
    const findRoute = await loadRouteFinder(routes);
    const mirror = await withExistingStore(store, (opened) => StoreMirror.read(opened));
    const explanation = await explainRequest(mirror, { url, headers, namespace, service }, findRoute, scrape);
    console.log(output === 'json' ? JSON.stringify(explanation, null, 2) : format(explanation));
  },
});
