// The way of a request through the gateway, top to bottom. A stage that is not configured is not in the chain.
import { hostOf, pathOf } from '../../core/request-values.js';
import { Failure } from '../proxy/failure.js';
import { joinStages } from '../routing/flow.js';
import type { Handler, RouteName, Stage } from '../routing/flow.js';
import type { Backend } from './routes/backend.js';
import { chooseBackend, chooseCanary, soleBackend } from './routes/choose.js';
import type { AccessStages, Route, Split } from './routes/route.js';
import type { RouteTable } from './routes/route-table.js';
import { bySession, keepSession } from './stages/affinity.js';
import { askForPassword } from './stages/basic-auth.js';
import { limitBody } from './stages/body-size.js';
import { checkAddress } from './stages/check-address.js';
import { checkClientCertificate, checkHandshake } from './stages/check-tls.js';
import { chooseLane } from './stages/choose-lane.js';
import { allowOrigins } from './stages/cors.js';
import { editRequestHeaders, editResponseHeaders } from './stages/edit-headers.js';
import { askAuthService } from './stages/external-auth.js';
import { fallBack } from './stages/fallback.js';
import { forwardTo } from './stages/forward-to.js';
import { markForwarded } from './stages/forwarded.js';
import type { ForwardedOptions } from './stages/forwarded.js';
import { limitRequests } from './stages/limit.js';
import type { CountersByScope } from './stages/limit.js';
import { mirrorTo } from './stages/mirror.js';
import { redirectTo, redirectToHttps, sendRedirect } from './stages/redirect.js';
import { rewriteHost, rewritePath } from './stages/rewrite.js';
import { limitTime } from './stages/timeout.js';
import type { Certificates } from './tls/certificates.js';

/** The two places where plugins run. */
export interface PluginStages {
  /** May set headers that canaries look at, change the path or Host, or pin `flow.lane` to a tag or to `base`. */
  beforeRouting?: Stage;
  /** `flow.lane` and `flow.backend` are known. May answer by itself. It is joined once for each backend of the route. */
  beforeUpstream?: Stage;
}

export type PluginsFor = (route: RouteName) => PluginStages;

/** What the stages of all routes share. */
export interface Runtime {
  /** Undefined when the gateway does not listen for TLS. */
  certificates: Certificates | undefined;
  forwarded: ForwardedOptions;
  counters: CountersByScope;
  pluginsFor: PluginsFor;
}

const refuseTunnels: Stage = (next) => (flow) => {
  if (flow.exchange.request.method === 'CONNECT') throw new Failure(501, 'connect', 'the gateway opens no tunnels');
  next(flow);
};

/** From a listener to the choice of a route. */
export function requestPath(routes: RouteTable, listener: string, runtime: Runtime): Handler {
  return joinStages([refuseTunnels, markForwarded(runtime.forwarded)], (flow) => {
    const { request } = flow.exchange;
    const route = routes.find(request, listener);
    const appRoot = (route?.host ?? routes.hostFor(hostOf(request.authority), listener))?.appRoot;
    if (appRoot !== undefined && pathOf(request.target) === '/') {
      sendRedirect(flow, 302, appRoot);
      return;
    }
    if (!route) throw new Failure(404, 'no-route', 'no route matches this host and path');
    flow.route = route.name;
    if (route.closedBecause !== undefined) throw new Failure(503, 'closed', route.closedBecause);
    route.handler ??= routePath(route, runtime);
    route.handler(flow);
  });
}

/** From the choice of a route to that of a canary. */
function routePath(route: Route, { certificates, counters, pluginsFor }: Runtime): Handler {
  const { host, stages } = route;
  const plugins = pluginsFor(route.name);
  return joinStages(
    [
      certificates && checkHandshake(host),
      stages.responseHeaders && editResponseHeaders(stages.responseHeaders),
      stages.addresses && checkAddress(stages.addresses),
      // Before any credentials are asked for.
      stages.httpsRedirect && redirectToHttps(stages.httpsRedirect, certificates?.lists),
      host.clientCertificate && checkClientCertificate(host.clientCertificate),
      stages.redirect && redirectTo(stages.redirect),
      // A preflight has no credentials, and a page must be able to read the refusals below.
      stages.cors && allowOrigins(stages.cors),
      // Limits come before passwords, so that they also slow down guessing.
      stages.limits?.map((limit) => limitRequests(limit, counters)),
      signIn(stages),
      stages.bodySize && limitBody(stages.bodySize),
      plugins.beforeRouting,
    ],
    canaryPath(route, plugins),
  );
}

function signIn({ basicAuth, externalAuth }: AccessStages): (Stage | undefined)[] {
  return [basicAuth && askForPassword(basicAuth), externalAuth && askAuthService(externalAuth)];
}

/** Chooses a canary, whose own access rules then apply, or else the route's own backends. */
function canaryPath(route: Route, plugins: PluginStages): Handler {
  const toOwn = splitPath(route, plugins);
  if (!route.canaries?.length) return toOwn;
  const handlers = new Map<Split, Handler>();
  for (const canary of route.canaries) {
    const { stages } = canary;
    const access = [stages.addresses && checkAddress(stages.addresses), signIn(stages)];
    handlers.set(canary, joinStages(access, splitPath(canary, plugins)));
  }
  return (flow) => {
    const canary = chooseCanary(route, flow.exchange.request, Math.random);
    const handler = canary ? handlers.get(canary)! : toOwn;
    handler(flow);
  };
}

/** Chooses a backend by weight. */
function splitPath(split: Split, plugins: PluginStages): Handler {
  const sole = soleBackend(split);
  if (sole) return backendPath(sole, plugins);
  const handlers = new Map(split.backends.map((backend) => [backend, backendPath(backend, plugins)]));
  return (flow) => {
    const backend = chooseBackend(split, Math.random);
    if (!backend) throw new Failure(500, 'no-backend', 'the route has no usable backend for this request');
    handlers.get(backend)!(flow);
  };
}

/** From the choice of a backend on. */
function backendPath(backend: Backend, plugins: PluginStages): Handler {
  const { stages } = backend;
  return joinStages(
    [
      // Lane rules see the path and Host that the client asked for.
      chooseLane({ backend, lane: stages.lane }),
      // In front of the plugins, so that their answers get these too, and no cache keeps a session cookie.
      stages.responseHeaders && editResponseHeaders(stages.responseHeaders),
      stages.affinity && keepSession(stages.affinity),
      plugins.beforeUpstream,
      stages.timeout && limitTime(stages.timeout),
      stages.fallback && fallBack(stages.fallback, forwarder(stages.fallback.backend)),
      stages.rewritePath && rewritePath(stages.rewritePath),
      stages.rewriteHost && rewriteHost(stages.rewriteHost),
      stages.requestHeaders && editRequestHeaders(stages.requestHeaders),
      stages.mirrors?.map((mirror) => mirrorTo(mirror, forwarder(mirror.backend))),
    ],
    forwarder(backend),
  );
}

function forwarder(backend: Backend): Handler {
  const { affinity, forward = {} } = backend.stages;
  return forwardTo(backend, affinity ? { ...forward, balancer: bySession } : forward);
}
