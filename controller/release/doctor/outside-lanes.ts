import { formatAddress } from '../../../core/address.js';
import { SERVING_HOOKS } from '../../../core/lanes/java-hooks.js';
import type { ScrapedProxy } from '../metrics/scraper.js';
import type { Finding } from '../reports.js';

/** `loaded` is what the instance says of the extension itself, and is undefined when no JVM reports. */
function remedyFor(loaded: boolean | undefined): string {
  if (loaded === undefined) {
    return 'Give its pod the annotation "lanemesh.io/propagate: java", or start its JVM with -javaagent:lanemesh-agent.jar.';
  }
  if (!loaded) {
    return 'Its OpenTelemetry agent did not load the extension: add lanemesh-extension.jar to its otel.javaagent.extensions.';
  }
  return 'The extension does not fit this version of the library, or its hooks are turned off. Upgrade the library, or turn them on.';
}

/** The tagged instances that take work in a way that no hook routes. */
export function outsideLanes(proxies: readonly ScrapedProxy[]): Finding[] {
  return proxies.flatMap(({ instance, scrape }) => {
    const { namespace, service, tag, sidecar } = instance;
    const hooks = scrape?.javaHooks;
    if (tag === '' || !hooks) return [];
    const which = sidecar?.pod ?? `at ${formatAddress(instance)}`;
    return [...SERVING_HOOKS]
      .filter(([hook]) => hooks.get(hook) === false)
      .map(([, activity]) => ({
        check: 'outside-lanes' as const,
        namespace,
        problem: `the ${tag} instance ${which} of ${service} ${activity} outside lanes, so it can take base's work`,
        remedy: remedyFor(hooks.get('extension')),
      }));
  });
}
