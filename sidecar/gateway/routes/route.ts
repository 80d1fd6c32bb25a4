import { objectKey } from '../../../core/kubernetes/objects.js';
import type { Handler, RouteName } from '../../routing/flow.js';
import type { Settings } from '../ingress/annotations/families.js';
import type { ServiceName } from '../ingress/annotations/values.js';
import { Backend } from './backend.js';
import type { UpstreamCache } from '../discovery/upstream-cache.js';
import { isGuarded } from '../ingress/read-ingress.js';
import type { Ingress, Rule } from '../ingress/read-ingress.js';

/** What holds for every route of a host, whichever Ingress said it. */
export interface Site extends Pick<Settings, 'hostRanges' | 'handshake' | 'clientCertificate' | 'appRoot'> {
  host: string;
  /** One of its access rules cannot be applied. */
  closed: boolean;
  /** Ingresses whose access rules for the host gave way to an older one's. Their routes refuse traffic. */
  overruled?: Set<Ingress>;
}

/** One backend of a route, with the services that stand in for it and shadow it. */
export interface Leg {
  share: number;
  backend: Backend;
  fallback: Backend | undefined;
  mirror: Backend | undefined;
}

/** The main rule of a route, or one of its canaries. */
export interface Branch {
  rule: Rule;
  legs: Leg[];
}

/** What any Ingress has set for a service. */
export type SharedFor = (service: ServiceName) => Settings;

/** A canary takes the main route's other settings, unless it has its own. */
const NOT_INHERITED: Settings = { headerControl: undefined, subset: undefined };

/** A host and path, with its canaries. It lasts for as long as nothing that it was made from changes. */
export class Route {
  readonly name: RouteName;
  readonly main: Branch;
  readonly canaries: Branch[];
  readonly backends: Backend[];
  readonly guarded: boolean;
  /** It has a mistake that makes it refuse traffic. */
  readonly closed: boolean;
  /** Joined at its first request, and again when the plugins have changed. */
  handler: Handler | undefined = undefined;

  constructor(
    main: Rule,
    canaries: readonly Rule[],
    readonly site: Site,
    sharedFor: SharedFor,
    upstreams: UpstreamCache,
  ) {
    const { ingress, host, path } = main;
    this.name = { namespace: ingress.namespace, ingress: ingress.name, host, path };
    this.closed =
      site.closed || ingress.closes !== undefined || main.shares.length === 0 || !!site.overruled?.has(ingress);
    this.guarded = this.closed || isGuarded(ingress);

    const backendFor = (service: ServiceName, settings: Settings, canary?: string) =>
      new Backend(upstreams.get(service, settings), service, settings, canary);
    // Only the backend itself sees to the session cookie.
    const aside = (service: ServiceName | undefined) =>
      service && backendFor(service, { ...sharedFor(service), affinity: undefined });
    const branch = (rule: Rule, inherited: Settings): Branch => ({
      rule,
      legs: rule.shares.map(({ share, service }) => {
        const settings = { ...inherited, ...sharedFor(service), ...rule.ingress.settings };
        return {
          share,
          backend: backendFor(service, settings, rule === main ? undefined : objectKey(rule.ingress)),
          fallback: aside(settings.fallback?.service),
          mirror: aside(settings.mirror?.service),
        };
      }),
    });
    this.main = branch(main, {});
    this.canaries = canaries.map((rule) => branch(rule, { ...ingress.settings, ...NOT_INHERITED }));
    const legs = [this.main, ...this.canaries].flatMap((each) => each.legs);
    this.backends = legs.flatMap(({ backend, fallback, mirror }) => [backend, fallback ?? [], mirror ?? []].flat());
  }
}
