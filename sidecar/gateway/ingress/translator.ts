import { objectKey } from '../../../core/kubernetes/objects.js';
import type { UpstreamCache } from '../discovery/upstream-cache.js';
import { byHost } from '../matching/hosts.js';
import { Backend } from '../routes/backend.js';
import type { BackendSpec } from '../routes/backend.js';
import type { Canary, CanaryRule, Route, VirtualHost } from '../routes/route.js';
import type { RouteSet } from '../routes/route-table.js';
import type { ObjectName, Objects, ServiceName } from '../sources/objects.js';
import type { CertificateSecrets } from '../tls/certificates.js';
import { CANARY_SOURCES } from './annotations/canary.js';
import type { Settings } from './annotations/families.js';
import { inSubset } from './annotations/subset.js';
import { arrange, HOST_FAMILIES } from './arrange.js';
import type { Arranged, HostSettings } from './arrange.js';
import { findMistakes } from './mistakes.js';
import { ingressesIn, isGuarded } from './read-ingress.js';
import type { Ingress, Rule } from './read-ingress.js';
import { backendStages, canaryStages, forwardOptions, routeStages, virtualHost } from './stage-options.js';

const CLOSED = "this route's Ingress has a mistake; see the gateway's log";
/** A canary takes the main route's other settings, unless it has its own. */
const NOT_INHERITED: Settings = { headerControl: undefined, subset: undefined };

/** Turns the Ingresses among `objects` into routes. */
export class IngressTranslator {
  private arranged: Arranged = arrange([], true);
  /** The last routes by their main rule, with all else that each was made from. */
  private made = new Map<Rule, { route: Route; inputs: unknown[] }>();

  constructor(
    private readonly objects: Objects,
    private readonly upstreams: UpstreamCache,
  ) {}

  /** A route whose inputs have not changed since the last call is given again, with its joined stages. */
  translate(): RouteSet & { certificates: CertificateSecrets } {
    const ingresses = ingressesIn(this.objects);
    this.arranged = arrange(ingresses, true);
    const { hosts, aliases } = this.arranged;
    const before = this.made;
    this.made = new Map();
    const routes: Route[] = [];
    const emptyHosts: VirtualHost[] = [];

    for (const { settings, ingresses: own, paths } of hosts.values()) {
      // A canary of nothing must not take its host away from a wildcard.
      if (own.every(({ isCanary }) => isCanary)) continue;
      const host = virtualHost(settings, this.objects);
      const countBefore = routes.length;
      for (const { main, canaries: offered } of paths.values()) {
        if (!main) continue;
        const canaries = offered.filter(({ ingress }) => !settings.overruled?.has(ingress));
        const inputs = this.inputsOf(main, canaries, settings);
        const known = before.get(main);
        const route = known && areSame(known.inputs, inputs) ? known.route : this.route(main, canaries, settings, host);
        this.made.set(main, { route, inputs });
        routes.push(route);
      }
      if (routes.length === countBefore) emptyHosts.push(host);
    }
    return { routes, emptyHosts, aliases, certificates: certificateSecrets(ingresses, aliases) };
  }

  /** In the Ingresses that were last translated, and in what they name now. */
  mistakes(): ReturnType<typeof findMistakes> {
    return findMistakes(this.objects, this.arranged, true);
  }

  /** All that `route` reads besides the main rule. */
  private inputsOf(main: Rule, canaries: readonly Rule[], host: HostSettings): unknown[] {
    const inputs: unknown[] = [host.closed, host.overruled?.has(main.ingress)];
    for (const family of HOST_FAMILIES) inputs.push(host[family]);
    inputs.push(...canaries);
    for (const { shares, ingress } of [main, ...canaries]) {
      const { fallback, mirror } = ingress.settings;
      for (const named of [...shares, fallback, mirror]) {
        if (named) inputs.push(...Object.values(this.arranged.sharedFor(named.service)));
      }
    }
    return inputs;
  }

  private route(main: Rule, canaryRules: readonly Rule[], settings: HostSettings, host: VirtualHost): Route {
    const { ingress } = main;
    const overruled = settings.overruled?.has(ingress) === true;
    const closed = settings.closed || overruled || ingress.closes !== undefined || main.shares.length === 0;

    const canaries: Canary[] = [];
    const rules: CanaryRule[] = [];
    for (const rule of canaryRules) {
      const asked = rule.ingress.settings.canary!;
      const canary: Canary = {
        name: rule.ingress.name,
        share: asked.share,
        stages: canaryStages(rule.ingress, ingress, this.objects),
        backends: this.backends(rule, main),
      };
      canaries.push(canary);
      for (const each of asked.rules) rules.push({ ...each, canary });
    }
    // Every canary's header rule comes before any query rule, and so on.
    rules.sort((a, b) => CANARY_SOURCES.indexOf(a.match.source) - CANARY_SOURCES.indexOf(b.match.source));

    return {
      name: { namespace: ingress.namespace, ingress: ingress.name, host: main.host, path: main.path },
      host,
      matches: main.match ? [{ path: main.match }] : 'default',
      stages: routeStages(main, settings, this.objects),
      backends: this.backends(main, main),
      canaries,
      canaryRules: rules,
      guarded: closed || isGuarded(ingress),
      closedBecause: closed ? CLOSED : undefined,
      handler: undefined,
    };
  }

  /** `rule` is `main` itself, or one of its canaries. */
  private backends(rule: Rule, main: Rule): Backend[] {
    const inherited = rule === main ? {} : { ...main.ingress.settings, ...NOT_INHERITED };
    const canary = rule === main ? undefined : objectKey(rule.ingress);
    return rule.shares.map(({ share, service }) => {
      const settings = { ...inherited, ...this.arranged.sharedFor(service), ...rule.ingress.settings };
      const { fallback, mirror } = settings;
      const stages = backendStages(settings, main.match);
      stages.fallback = fallback && { statuses: fallback.statuses, backend: this.plainBackend(fallback.service) };
      stages.mirrors = mirror && [{ share: mirror.share, backend: this.plainBackend(mirror.service) }];
      return new Backend({ ...this.reference(service, settings), weight: share, canary, stages });
    });
  }

  /** For a fallback or a mirror, which has no stages of its own, and so no session cookie. */
  private plainBackend(service: ServiceName): Backend {
    const settings = this.arranged.sharedFor(service);
    return new Backend({ ...this.reference(service, settings), stages: { forward: forwardOptions(settings) } });
  }

  private reference(service: ServiceName, settings: Settings): Pick<BackendSpec, 'name' | 'service' | 'subset'> {
    const { subset } = settings;
    let name = objectKey(service);
    if (service.port !== undefined) name += `:${service.port}`;
    if (subset) name += ` ${subset.labels?.map((label) => label.join('=')).join() ?? subset.name}`;
    return {
      name,
      service: this.upstreams.get({
        service,
        transport: settings.backendProtocol,
        connections: settings.connectionPolicy,
        connectMs: settings.timeouts?.connectMs,
        warmupMs: settings.warmup,
      }),
      subset: subset && ((tag, labels) => inSubset(subset, tag, labels)),
    };
  }
}

function areSame(one: readonly unknown[], other: readonly unknown[]): boolean {
  return one.length === other.length && one.every((item, i) => item === other[i]);
}

/** From the `tls` sections, the oldest Ingress's first. An alias has its host's, unless it is listed itself. */
function certificateSecrets(ingresses: readonly Ingress[], aliases: ReadonlyMap<string, string>): CertificateSecrets {
  const secrets = new Map<string, ObjectName[]>();
  for (const ingress of ingresses) {
    const ruleHosts = ingress.hosts.length > 0 ? ingress.hosts : [''];
    for (const { hosts, secretName } of ingress.tls) {
      for (const host of hosts.length > 0 ? hosts : ruleHosts) {
        const names = secrets.get(host) ?? [];
        secrets.set(host, names);
        if (secretName) names.push({ namespace: ingress.namespace, name: secretName });
      }
    }
  }
  for (const [alias, host] of aliases) {
    const names = byHost(secrets, host);
    if (names && !byHost(secrets, alias)) secrets.set(alias, names);
  }
  return secrets;
}
