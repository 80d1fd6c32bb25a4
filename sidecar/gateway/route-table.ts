import { hostOf, pathOf } from '../../core/lanes/request-values.js';

export interface Rule<Route> {
  /** Exact, `*.example.com`, or empty for every host. */
  host: string;
  path: string;
  exact: boolean;
  route: Route;
}

interface Paths<Route> {
  exact: Map<string, Route>;
  /** Keys have no final slash. */
  prefix: Map<string, Route>;
}

/** Finds a request's route by Ingress precedence. The cost grows with the depth of the path, not the number of routes. */
export class RouteTable<Route> {
  private readonly hosts = new Map<string, Paths<Route>>();

  /** Of two equal rules, the first stands. */
  constructor(rules: Iterable<Rule<Route>>) {
    for (const { host, path, exact, route } of rules) {
      const paths = this.hosts.get(host) ?? { exact: new Map<string, Route>(), prefix: new Map<string, Route>() };
      this.hosts.set(host, paths);
      const [table, key] = exact ? [paths.exact, path] : [paths.prefix, path.replace(/\/$/, '')];
      if (!table.has(key)) table.set(key, route);
    }
  }

  match(authority: string, target: string): Route | undefined {
    const host = hostOf(authority);
    const dot = host.indexOf('.');
    const paths =
      this.hosts.get(host) ?? (dot > 0 ? this.hosts.get(`*${host.slice(dot)}`) : undefined) ?? this.hosts.get('');
    if (!paths) return undefined;
    let path = pathOf(target);
    let route = paths.exact.get(path) ?? paths.prefix.get(path);
    while (!route && path !== '') {
      path = path.slice(0, Math.max(path.lastIndexOf('/'), 0));
      route = paths.prefix.get(path);
    }
    return route;
  }
}
