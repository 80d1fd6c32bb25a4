// From what annotations ask for to the options of stages.
import { objectKey } from '../../../core/kubernetes/objects.js';
import type { PathMatch } from '../matching/match-table.js';
import { accountsIn } from '../passwords/secrets.js';
import type { BackendStages } from '../routes/backend.js';
import type { AccessStages, RouteStages, VirtualHost } from '../routes/route.js';
import type { Objects } from '../sources/objects.js';
import type { AddressOptions } from '../stages/check-address.js';
import type { ForwardOptions } from '../stages/forward-to.js';
import type { LimitOptions, Refusal } from '../stages/limit.js';
import { readAuthority } from '../tls/secrets.js';
import type { Settings } from './annotations/families.js';
import { BODY_TYPES } from './annotations/shared-limits.js';
import type { HostSettings } from './arrange.js';
import type { Ingress, Rule } from './read-ingress.js';

const TEXT = { 'content-type': BODY_TYPES.text };
const OVER_CLIENT_LIMIT: Refusal = { status: 503, headers: TEXT, body: 'too many requests from this address' };
const OVER_ROUTE_LIMIT: Refusal = { status: 429, headers: TEXT, body: 'local_rate_limited' };

export function virtualHost(settings: HostSettings, objects: Objects): VirtualHost {
  const { name, handshake, appRoot } = settings;
  const host: VirtualHost = { name, handshake, appRoot, clientCertificate: undefined };
  if (settings.clientCertificate) {
    const { secret, optional, passOn } = settings.clientCertificate;
    const currentAuthority = () => {
      const data = objects.secretFor(secret);
      const authority = data && readAuthority(data);
      return typeof authority === 'object' ? authority : undefined;
    };
    host.clientCertificate = { currentAuthority, optional, passOn };
  }
  return host;
}

export function routeStages(rule: Rule, host: HostSettings, objects: Objects): RouteStages {
  const { settings, dialect } = rule.ingress;
  const when = settings.httpsRedirect ?? (dialect === 'nginx' ? 'with-certificate' : 'never');
  return {
    addresses: addressesFor(settings.routeRanges, host.hostRanges),
    httpsRedirect: when === 'never' ? undefined : { when },
    redirect: settings.redirect,
    cors: settings.cors,
    limits: limitsFor(rule),
    basicAuth: basicAuthFor(settings, objects),
    externalAuth: externalAuthFor(settings),
    bodySize: settings.bodySize === undefined ? undefined : { maxBytes: settings.bodySize },
  };
}

/** A request has passed the main route's access rules already, so the canary leaves out those that it only repeats. */
export function canaryStages(canary: Ingress, main: Ingress, objects: Objects): AccessStages {
  const repeats = (family: keyof Settings) =>
    canary.namespace === main.namespace && canary.written.get(family)?.text === main.written.get(family)?.text;
  return {
    addresses: canary.settings.routeRanges,
    basicAuth: repeats('basicAuth') ? undefined : basicAuthFor(canary.settings, objects),
    externalAuth: repeats('externalAuth') ? undefined : externalAuthFor(canary.settings),
  };
}

/** All but the fallback and the mirror, which are backends themselves. `path` is undefined for a default backend. */
export function backendStages(settings: Settings, path: PathMatch | undefined): BackendStages {
  const { headerControl, affinity, timeouts, rewrite, upstreamHost } = settings;
  const replaces = rewrite?.dialect === 'higress' ? 'prefix' : 'path';
  return {
    lane: headerControl?.lane,
    responseHeaders: headerControl?.response,
    affinity,
    timeout: timeouts?.totalMs === undefined ? undefined : { totalMs: timeouts.totalMs },
    rewritePath: rewrite?.to && path && { from: path, to: rewrite.to.make, replaces },
    rewriteHost: upstreamHost && { to: upstreamHost },
    requestHeaders: headerControl?.request,
    forward: forwardOptions(settings),
  };
}

export function forwardOptions({ balancing, retries, timeouts }: Settings): ForwardOptions {
  const limits = { readMs: timeouts?.readMs, sendMs: timeouts?.sendMs, headMs: retries?.headMs };
  return {
    balancer: balancing,
    limits: Object.values(limits).some(Boolean) ? limits : undefined,
    retry: retries?.policy,
  };
}

/** A route's allow list replaces both of the host's lists, and its deny list replaces the host's. */
function addressesFor(route: AddressOptions | undefined, host: AddressOptions | undefined): AddressOptions | undefined {
  if (!route || !host || route.allow) return route ?? host;
  return { allow: host.allow, deny: route.deny ?? host.deny };
}

function basicAuthFor({ basicAuth }: Settings, objects: Objects): AccessStages['basicAuth'] {
  if (!basicAuth) return undefined;
  const currentAccounts = () => {
    const data = objects.secretFor(basicAuth.secret);
    return data && accountsIn(data, basicAuth.layout);
  };
  return { realm: basicAuth.realm, currentAccounts };
}

function externalAuthFor({ externalAuth }: Settings): AccessStages['externalAuth'] {
  return externalAuth && { ...externalAuth, url: externalAuth.url.make };
}

/** The keys of shared limits are a stored format: replicas of other releases count under them in Redis too. */
function limitsFor({ ingress, host, key }: Rule): LimitOptions[] {
  const { clientLimit, routeLimit = [], rateLimit, concurrencyLimit } = ingress.settings;
  const owner = objectKey(ingress);
  const route = `${owner} ${host}${key}`;
  const limits: LimitOptions[] = [];

  if (clientLimit) {
    const common = { scope: 'replica', perClient: { exempt: clientLimit.exempt }, refusal: OVER_CLIENT_LIMIT } as const;
    const { rates, atOnce } = clientLimit;
    for (const { unit, rate } of rates) limits.push({ ...common, key: `client ${unit} ${owner}`, allows: rate });
    if (atOnce) limits.push({ ...common, key: `client open ${owner}`, allows: { atOnce } });
  }
  for (const { unit, rate } of routeLimit) {
    limits.push({ key: `route ${unit} ${route}`, scope: 'replica', allows: rate, refusal: OVER_ROUTE_LIMIT });
  }
  if (rateLimit) {
    const { limit, refusal } = rateLimit;
    limits.push({ key: `rate ${route}`, scope: 'shared', allows: { perSecond: limit, burst: limit }, refusal });
  }
  if (concurrencyLimit) {
    const { limit, refusal } = concurrencyLimit;
    limits.push({ key: `concurrency ${route}`, scope: 'shared', allows: { atOnce: limit }, refusal });
  }
  return limits;
}
