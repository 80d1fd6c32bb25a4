// The way of a request through the gateway, top to bottom. A stage that is not configured is not in the chain.
import { objectKey } from '../../core/kubernetes/objects.js';
import { hostOf, pathOf } from '../../core/request-values.js';
import { Failure } from '../proxy/failure.js';
import type { Handler, RouteName, Stage } from '../routing/flow.js';
import type { AddressRanges } from '../../core/address-ranges.js';
import { keepSession } from './ingress/annotations/affinity.js';
import { askForPassword } from './ingress/annotations/basic-auth.js';
import { limitBody } from './ingress/annotations/body-size.js';
import { chooseCanary } from './ingress/annotations/canary.js';
import { allowOrigins } from './ingress/annotations/cors.js';
import { splitByShare } from './ingress/annotations/destination.js';
import { askAuthService } from './ingress/annotations/external-auth.js';
import { fallBack } from './ingress/annotations/fallback.js';
import type { Settings } from './ingress/annotations/families.js';
import { editRequestHeaders, editResponseHeaders } from './ingress/annotations/header-control.js';
import { mirrorTo } from './ingress/annotations/mirror.js';
import { redirectTo, redirectToHttps, sendTo } from './ingress/annotations/redirect.js';
import { limitClients, limitRoute } from './ingress/annotations/replica-limits.js';
import { rewriteHost, rewritePath } from './ingress/annotations/rewrite.js';
import { limitSharedConcurrency, limitSharedRate } from './ingress/annotations/shared-limits.js';
import { checkAddress } from './ingress/annotations/source-ranges.js';
import { limitTime } from './ingress/annotations/timeouts.js';
import { markForwarded } from './stages/forwarded.js';
import type { Counters } from './limits/counters.js';
import { normalise } from './matching/normalise.js';
import type { Branch, Leg, Route } from './routes/route.js';
import type { Routes } from './routes/route-table.js';
import type { Objects } from './sources/objects.js';
import type { Certificates } from './tls/certificates.js';
import { checkClientCertificate, checkHandshake } from './tls/handshakes.js';

/** The two places where plugins run. */
export interface PluginStages {
  /** May set headers that canaries look at, change the path or Host, or pin `flow.lane` to a tag or to `base`. */
  beforeRouting?: Stage;
  /** `flow.lane` and `flow.backend` are known. May answer by itself. It is joined once for each backend of the route. */
  beforeUpstream?: Stage;
}

export type PluginsFor = (route: RouteName) => PluginStages;

export interface Runtime {
  objects: Objects;
  /** Undefined when the gateway does not listen for TLS. */
  certificates: Certificates | undefined;
  trustedProxies: AddressRanges | undefined;
  counters: { replica: Counters; shared: Counters };
  pluginsFor: PluginsFor;
}

type Stages = (Stage | Stage[] | undefined)[];

const join = (stages: Stages, last: Handler) =>
  stages.flat().reduceRight<Handler>((next, stage) => stage?.(next) ?? next, last);

export function requestPath(routes: Routes, runtime: Runtime): Handler {
  return (flow) => {
    const { request } = flow.exchange;
    if (request.method === 'CONNECT') throw new Failure(501, 'connect', 'the gateway opens no tunnels');
    markForwarded(flow, runtime.trustedProxies);
    // Before any rule looks at the path, so that no other spelling of it gets round one.
    const unusual = normalise(request);
    const route = routes.match(request, unusual);
    const appRoot = (route?.site ?? routes.siteFor(hostOf(request.authority)))?.appRoot;
    if (appRoot !== undefined && pathOf(request.target) === '/') {
      sendTo(flow, 302, appRoot);
      return;
    }
    if (!route) throw new Failure(404, 'no-route', 'no route matches this host and path');
    flow.route = route.name;
    (route.handler ??= routePath(route, runtime))(flow);
  };
}

function routePath(route: Route, { objects, certificates, counters, pluginsFor }: Runtime): Handler {
  if (route.closed) {
    return () => {
      throw new Failure(503, 'closed', "this route's Ingress has a mistake; see the gateway's log");
    };
  }
  const { site, main, canaries, name } = route;
  const { ingress, key } = main.rule;
  const { settings, written } = ingress;
  const counted = `${objectKey(ingress)} ${name.host}${key}`;
  const plugins = pluginsFor(name);

  const signIn = ({ basicAuth, externalAuth }: Settings): Stages => [
    basicAuth && askForPassword(basicAuth, objects),
    externalAuth && askAuthService(externalAuth),
  ];
  const toBranch = ({ legs }: Branch) =>
    splitByShare(legs.map((leg) => ({ share: leg.share, handler: legPath(leg, route, plugins) })));
  const toCanary = (branch: Branch) => {
    // A canary is under the main route's access rules, and under any others of its own.
    const { settings: own, written: ownText } = branch.rule.ingress;
    const unlessSame = <Name extends keyof Settings>(family: Name) =>
      ownText.get(family)?.text === written.get(family)?.text && branch.rule.ingress.namespace === ingress.namespace
        ? undefined
        : own[family];
    const guards = [
      checkAddress(own.routeRanges),
      ...signIn({ basicAuth: unlessSame('basicAuth'), externalAuth: unlessSame('externalAuth') }),
    ];
    const available = () => branch.legs.some(({ backend }) => !backend.target.empty);
    return { ...own.canary!, available, handler: join(guards, toBranch(branch)) };
  };

  return join(
    [
      certificates && checkHandshake(site),
      checkAddress(settings.routeRanges, site.hostRanges),
      // Before any credentials are asked for.
      redirectToHttps(settings.httpsRedirect, ingress.dialect, certificates?.lists),
      checkClientCertificate(site, objects),
      settings.redirect && redirectTo(settings.redirect),
      // A preflight has no credentials, and a page must be able to read the refusals below.
      settings.cors && allowOrigins(settings.cors),
      // Limits come before passwords, so that they also slow down guessing.
      settings.clientLimit && limitClients(settings.clientLimit, objectKey(ingress), counters.replica),
      settings.routeLimit && limitRoute(settings.routeLimit, counted, counters.replica),
      settings.rateLimit && limitSharedRate(settings.rateLimit, counted, counters.shared),
      settings.concurrencyLimit && limitSharedConcurrency(settings.concurrencyLimit, counted, counters.shared),
      ...signIn(settings),
      settings.bodySize === undefined ? undefined : limitBody(settings.bodySize),
      plugins.beforeRouting,
    ],
    chooseCanary(toBranch(main), canaries.map(toCanary)),
  );
}

/** From the choice of a backend on. */
function legPath({ backend, fallback, mirror }: Leg, route: Route, plugins: PluginStages): Handler {
  const { settings } = backend;
  const { match } = route.main.rule;
  return join(
    [
      // Lane rules see the path and Host that the client asked for.
      backend.enterLane,
      // In front of the plugins, so that their answers get these too, and no cache keeps a session cookie.
      settings.headerControl && editResponseHeaders(settings.headerControl),
      settings.affinity && keepSession(settings.affinity),
      plugins.beforeUpstream,
      settings.timeouts && limitTime(settings.timeouts),
      fallback && settings.fallback && fallBack(settings.fallback, fallback.forwarder()),
      settings.rewrite && match && rewritePath(settings.rewrite, match),
      settings.upstreamHost && rewriteHost(settings.upstreamHost),
      settings.headerControl && editRequestHeaders(settings.headerControl),
      mirror && settings.mirror && mirrorTo(settings.mirror, mirror.forwarder()),
    ],
    backend.forwarder(),
  );
}
