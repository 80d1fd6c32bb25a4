import { hostOf, pathOf } from '../../../core/request-values.js';
import { Failure } from '../../proxy/failure.js';
import type { RequestHead } from '../../proxy/message.js';
import { byHost, wildcardsFor } from '../matching/hosts.js';
import { MatchTable } from '../matching/match-table.js';
import { decodePath, foldPath, lenientPath, normalise } from '../matching/normalise.js';
import type { Route, VirtualHost } from './route.js';

/** The names of the gateway's listeners, for `Route.listeners`. */
export const HTTP_LISTENER = 'http';
export const HTTPS_LISTENER = 'https';

/** What a source of configuration is translated into. */
export interface RouteSet {
  /** Of two that match equally well, the first stands. The first of each host gives that host's settings. */
  routes: readonly Route[];
  /** Hosts that have no route. They keep their requests from any wildcard all the same. */
  emptyHosts?: readonly VirtualHost[];
  /** The host that each alias stands for. */
  aliases?: ReadonlyMap<string, string>;
}

/** Every route, ready for look-up. */
export class RouteTable {
  all: readonly Route[] = [];
  /** For each listener that a route names. */
  private byListener = new Map<string, ListenerRoutes>();
  /** For every other listener. */
  private unbound = new ListenerRoutes({ routes: [] });

  /** Swaps all routes at once. */
  update(set: RouteSet): void {
    const servedOn = (listener?: string) => {
      const routes = set.routes.filter(({ listeners }) => !listeners || listeners.some((name) => name === listener));
      return new ListenerRoutes({ ...set, routes });
    };
    const named = new Set(set.routes.flatMap(({ listeners }) => listeners ?? []));
    this.byListener = new Map([...named].map((listener) => [listener, servedOn(listener)]));
    this.unbound = servedOn();
    this.all = set.routes;
  }

  /**
   * First puts the request's path in normal form, so that no other spelling of a path gets round a rule. It throws a
   * Failure for a path that is malformed or ambiguous.
   */
  find(request: RequestHead, listener: string): Route | undefined {
    return this.routesOn(listener).find(request, normalise(request));
  }

  hostFor(name: string, listener: string): VirtualHost | undefined {
    return this.routesOn(listener).hostFor(name);
  }

  private routesOn(listener: string): ListenerRoutes {
    return this.byListener.size === 0 ? this.unbound : (this.byListener.get(listener) ?? this.unbound);
  }
}

interface HostRoutes {
  host: VirtualHost;
  matches: MatchTable<Route>;
  defaultRoute: Route | undefined;
}

/** The routes that one listener serves. */
class ListenerRoutes {
  private readonly hosts = new Map<string, HostRoutes>();
  /** The default route of `''`, or else the first of any host. It takes the requests for hosts that nothing names. */
  private readonly defaultRoute: Route | undefined;
  private readonly hasDeepWildcards: boolean;

  constructor({ routes, emptyHosts = [], aliases = new Map() }: RouteSet) {
    for (const route of routes) {
      const own = this.addHost(route.host);
      if (route.matches === 'default') own.defaultRoute ??= route;
      else for (const match of route.matches) own.matches.add(match, route);
    }
    for (const host of emptyHosts) this.addHost(host);
    for (const [alias, name] of aliases) {
      const aliased = this.hosts.get(name);
      if (aliased) this.hosts.set(alias, aliased);
    }
    this.defaultRoute = this.hosts.get('')?.defaultRoute ?? routes.find(({ matches }) => matches === 'default');
    this.hasDeepWildcards = [...this.hosts.keys()].some((name) => name.startsWith('**.'));
  }

  hostFor(name: string): VirtualHost | undefined {
    return (this.narrowest(name) ?? this.defaultRoute)?.host;
  }

  /** `unusual` says that the path may hold escapes, or signs that backends read in different ways. */
  find(request: RequestHead, unusual: boolean): Route | undefined {
    const name = hostOf(request.authority);
    const own = this.narrowest(name);
    if (!own) return this.defaultRoute;
    const route = findAmong(own, request, unusual);
    if (route) return route;

    if (own.host.fallsThrough) {
      for (const broader of this.wildcards(name)) {
        const found = broader === own ? undefined : findAmong(broader, request, unusual);
        if (found) return found;
      }
    }
    // A named host's default route knows nothing of this host's rules, and is not for its requests.
    return own.host.name === '' ? this.defaultRoute : this.hosts.get('')?.defaultRoute;
  }

  private addHost(host: VirtualHost): HostRoutes {
    let own = this.hosts.get(host.name);
    if (!own) {
      own = { host, matches: new MatchTable(), defaultRoute: undefined };
      this.hosts.set(host.name, own);
    }
    return own;
  }

  private narrowest(name: string): HostRoutes | undefined {
    return byHost(this.hosts, name) ?? (this.hasDeepWildcards ? this.wildcards(name)[0] : this.hosts.get(''));
  }

  private wildcards(name: string): HostRoutes[] {
    return wildcardsFor(name).flatMap((wildcard) => this.hosts.get(wildcard) ?? []);
  }
}

function findAmong({ matches, defaultRoute }: HostRoutes, request: RequestHead, unusual: boolean): Route | undefined {
  const path = pathOf(request.target);
  if (!unusual) return matches.find(path, request) ?? defaultRoute;

  // `/admin%2Fx` and `/admin;x` are under `/admin` for some backends. Neither reading may get past the other's access rules.
  const decoded = decodePath(path);
  const strict = matches.find(decoded, request) ?? defaultRoute;
  const lenient = matches.find(lenientPath(decoded), request) ?? defaultRoute;
  const route = oneOfTwoReadings(strict, lenient);
  const folded = foldPath(path);
  if (folded === decoded) return route;
  return oneOfTwoReadings(route, matches.find(lenientPath(folded), request) ?? defaultRoute);
}

function oneOfTwoReadings(strict: Route | undefined, lenient: Route | undefined): Route | undefined {
  if (!strict || !lenient || strict === lenient) return strict ?? lenient;
  if (strict.guarded && lenient.guarded && !haveSameOwner(strict, lenient)) {
    throw new Failure(400, 'malformed', 'the path can be read as either of two routes');
  }
  if (strict.guarded && !lenient.guarded) return strict;
  if (lenient.guarded && !strict.guarded) return lenient;
  return lenient.name.path.length > strict.name.path.length ? lenient : strict;
}

/** Routes that were declared together have the same access rules. */
function haveSameOwner({ name: one }: Route, { name: other }: Route): boolean {
  return one.namespace === other.namespace && one.ingress === other.ingress;
}
