// What every source of configuration is translated into. Nothing here knows what a route was made from.
import type { Handler, RouteName } from '../../routing/flow.js';
import type { RequestMatch } from '../matching/match-table.js';
import type { ValueMatch } from '../matching/value-match.js';
import type { BasicAuthOptions } from '../stages/basic-auth.js';
import type { BodySizeOptions } from '../stages/body-size.js';
import type { AddressOptions } from '../stages/check-address.js';
import type { CorsOptions } from '../stages/cors.js';
import type { HeaderEdits } from '../stages/edit-headers.js';
import type { ExternalAuthOptions } from '../stages/external-auth.js';
import type { LimitOptions } from '../stages/limit.js';
import type { HttpsRedirectOptions, RedirectOptions } from '../stages/redirect.js';
import type { HostTls } from '../tls/handshakes.js';
import type { Backend } from './backend.js';

/** What holds for every route of a host. */
export interface VirtualHost extends HostTls {
  /** In lower case. `*.example.com` stands for one label, `**.example.com` for one or more, and `''` for any host. */
  name: string;
  /** A request that matches none of its routes tries those of the wildcards that also cover it. */
  fallsThrough?: boolean;
  /** Where `/` redirects. */
  appRoot?: string;
}

/** Backends that share requests by their weights. Where no weight is above 0, requests get 500. */
export interface Split {
  backends: readonly Backend[];
  /** The weight of references that name nothing usable. Their share of the requests gets 500. */
  invalidWeight?: number;
}

/** Matches, stages and backends. A source gives the same object for as long as what it was made from is unchanged. */
export interface Route extends Split {
  name: RouteName;
  host: VirtualHost;
  /** The names of the listeners that serve it. By default all do. */
  listeners?: readonly string[];
  /** A request must meet one of them. `default` takes the host's requests that no other route does. */
  matches: readonly RequestMatch[] | 'default';
  stages: RouteStages;
  canaries?: readonly Canary[];
  /** In the order in which they are tried, all before the canaries' shares. */
  canaryRules?: readonly CanaryRule[];
  /** It limits who may use it, so it takes a path that can be read as either its own or an open route's. */
  guarded?: boolean;
  /** Set when a mistake makes it refuse traffic. Clients get this text, with status 503. */
  closedBecause?: string;
  /** Its stages, which the gateway joins at its first request. */
  handler?: Handler;
}

/** The options of the stages that say who may call. */
export interface AccessStages {
  addresses?: AddressOptions;
  basicAuth?: BasicAuthOptions;
  externalAuth?: ExternalAuthOptions;
}

/** The options of the stages that run before a backend is chosen. `request-path.ts` has their order. */
export interface RouteStages extends AccessStages {
  responseHeaders?: HeaderEdits;
  httpsRedirect?: HttpsRedirectOptions;
  redirect?: RedirectOptions;
  cors?: CorsOptions;
  limits?: readonly LimitOptions[];
  bodySize?: BodySizeOptions;
}

/**
 * Backends that take some of a route's requests from its own. It differs from a second route with a header match in
 * that it is chosen after the route's stages and plugins, and is passed over while it has no endpoint.
 */
export interface Canary extends Split {
  name: string;
  /** Of the requests that no rule decides, from 0 to 1. */
  share: number;
  /** These run after the route's own. */
  stages: AccessStages;
}

export interface CanaryRule {
  canary: Canary;
  /** A request that meets it goes to the canary. */
  match: ValueMatch;
  /** A request that has this value instead is kept from the canary, whatever later rules and shares say. */
  optOut?: string;
}

/** Every backend that a route can send to, with the fallback and mirrors of each. */
export function backendsOf(route: Route): Backend[] {
  const all: Backend[] = [];
  for (const { backends } of [route, ...(route.canaries ?? [])]) {
    for (const backend of backends) {
      const { fallback, mirrors = [] } = backend.stages;
      all.push(backend);
      if (fallback) all.push(fallback.backend);
      for (const mirror of mirrors) all.push(mirror.backend);
    }
  }
  return all;
}
