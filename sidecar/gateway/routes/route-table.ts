import { hostOf, pathOf } from '../../../core/request-values.js';
import { Failure } from '../../proxy/failure.js';
import type { RequestHead } from '../../proxy/message.js';
import type { Arranged, PathRules } from '../ingress/arrange.js';
import type { UpstreamCache } from '../discovery/upstream-cache.js';
import type { Rule } from '../ingress/read-ingress.js';
import { decodePath, lenientPath } from '../matching/normalise.js';
import { Route } from './route.js';
import type { Site } from './route.js';
import { byHost, PathTable } from '../matching/path-table.js';

interface Host {
  site: Site;
  paths: PathTable<Route>;
}

/** Every route, ready for look-up. */
export class Routes {
  private hosts = new Map<string, Host>();
  /** By their main rule, with all else that each was made from. */
  private made = new Map<Rule, { route: Route; inputs: unknown[] }>();
  /** The default backend for a host that no Ingress names. */
  private fallback: Route | undefined;

  constructor(private readonly upstreams: UpstreamCache) {}

  /** Swaps all routes at once. One whose inputs are unchanged is kept as it is. */
  update({ hosts: arranged, aliases, sharedFor }: Arranged): void {
    const made: typeof this.made = new Map();
    const routeFor = (main: Rule, canaries: PathRules['canaries'], site: Site): Route => {
      const { closed, hostRanges, handshake, clientCertificate, appRoot, overruled } = site;
      const inputs: unknown[] = [
        closed,
        hostRanges,
        handshake,
        clientCertificate,
        appRoot,
        overruled?.has(main.ingress),
        ...canaries,
      ];
      for (const { shares, ingress } of [main, ...canaries]) {
        const { fallback, mirror } = ingress.settings;
        for (const named of [...shares, fallback, mirror])
          if (named) inputs.push(...Object.values(sharedFor(named.service)));
      }
      const known = this.made.get(main);
      const unchanged = known?.inputs.length === inputs.length && known.inputs.every((input, i) => input === inputs[i]);
      const route = unchanged ? known.route : new Route(main, canaries, site, sharedFor, this.upstreams);
      made.set(main, { route, inputs });
      return route;
    };

    const hosts = new Map<string, Host>();
    for (const [host, { site, ingresses, contests }] of arranged) {
      // A canary of nothing must not take its host away from a wildcard.
      if (ingresses.every(({ isCanary }) => isCanary)) continue;
      const paths = new PathTable<Route>();
      for (const { main, canaries } of contests.values()) {
        if (!main) continue;
        const route = routeFor(
          main,
          canaries.filter(({ ingress }) => !site.overruled?.has(ingress)),
          site,
        );
        if (main.match) paths.add(main.match, route);
        else paths.fallback = route;
      }
      hosts.set(host, { site, paths });
    }
    for (const [alias, host] of aliases) if (hosts.has(host)) hosts.set(alias, hosts.get(host)!);

    this.hosts = hosts;
    this.made = made;
    this.fallback =
      hosts.get('')?.paths.fallback ?? [...hosts.values()].find(({ paths }) => paths.fallback)?.paths.fallback;
    this.upstreams.keepOnly(
      new Set([...made.values()].flatMap(({ route }) => route.backends.map(({ upstream }) => upstream))),
    );
  }

  get all(): Route[] {
    return [...this.made.values()].map(({ route }) => route);
  }

  siteFor(host: string): Site | undefined {
    return (byHost(this.hosts, host) ?? this.hosts.get(''))?.site ?? this.fallback?.site;
  }

  /** `unusual` says that the path may hold escapes, or signs that backends read in different ways. */
  match({ authority, target }: RequestHead, unusual: boolean): Route | undefined {
    const host = byHost(this.hosts, hostOf(authority)) ?? this.hosts.get('');
    if (!host) return this.fallback;
    const { paths, site } = host;
    const route = unusual ? matchUnusual(paths, decodePath(pathOf(target))) : paths.find(pathOf(target));
    // Another host's default backend knows nothing of this host's rules, and is not for its requests.
    return route ?? paths.fallback ?? (site.host === '' ? this.fallback : this.hosts.get('')?.paths.fallback);
  }
}

/** `/admin%2Fx` and `/admin;x` are under `/admin` for some backends. Neither reading may get past the other's access rules. */
function matchUnusual(paths: PathTable<Route>, path: string): Route | undefined {
  const strict = paths.find(path) ?? paths.fallback;
  const lenient = paths.find(lenientPath(path)) ?? paths.fallback;
  if (!strict || !lenient || strict === lenient) return strict ?? lenient;
  if (strict.guarded && lenient.guarded && strict.main.rule.ingress !== lenient.main.rule.ingress) {
    throw new Failure(400, 'malformed', 'the path can be read as either of two routes');
  }
  if (strict.guarded !== lenient.guarded) return strict.guarded ? strict : lenient;
  return lenient.name.path.length > strict.name.path.length ? lenient : strict;
}
