import type { UpstreamProtocol } from '../../proxy/connection-pool.js';
import { ServiceUpstream } from '../../routing/service-upstream.js';
import type { AffinityOptions } from '../stages/affinity.js';
import type { HeaderEdits } from '../stages/edit-headers.js';
import type { FallbackOptions } from '../stages/fallback.js';
import type { ForwardOptions } from '../stages/forward-to.js';
import type { MirrorOptions } from '../stages/mirror.js';
import type { HostRewriteOptions, PathRewriteOptions } from '../stages/rewrite.js';
import type { TimeoutOptions } from '../stages/timeout.js';

/** A service's upstream, kept up to date as its instances come and go. */
export interface LiveUpstream {
  readonly current: ServiceUpstream;
  /** This and `labels` go with the last `current` that was read. Undefined: HTTP/2 for gRPC, and else HTTP/1.1. */
  readonly protocol: UpstreamProtocol | undefined;
  /** By the address of each endpoint. */
  readonly labels: ReadonlyMap<string, Record<string, string>>;
}

/** The options of the stages that run once a backend is chosen. `request-path.ts` has their order. */
export interface BackendStages {
  /** Puts every request in this lane, unless a plugin has pinned another. */
  lane?: string;
  responseHeaders?: HeaderEdits;
  affinity?: AffinityOptions;
  timeout?: TimeoutOptions;
  fallback?: FallbackOptions & { backend: Backend };
  rewritePath?: PathRewriteOptions;
  rewriteHost?: HostRewriteOptions;
  requestHeaders?: HeaderEdits;
  mirrors?: readonly (MirrorOptions & { backend: Backend })[];
  forward?: ForwardOptions;
}

export interface BackendSpec {
  /** Such as `shop/cart:80`, followed by any subset. */
  name: string;
  service: LiveUpstream;
  /** In proportion to the others' in its split. By default it is 1. */
  weight?: number;
  /** Which of the service's endpoints it uses. While there is none such, it uses all. */
  subset?: (tag: string, labels: Record<string, string>) => boolean;
  /** Names the canary that it belongs to, if any. */
  canary?: string;
  stages?: BackendStages;
}

/** A route's reference to a service, with its weight and options. */
export class Backend {
  readonly name: string;
  /** Differs for a canary, which may have the route's own service with other rewrites. Caches must tell them apart. */
  readonly id: string;
  readonly service: LiveUpstream;
  readonly weight: number;
  readonly stages: BackendStages;

  private readonly subset: BackendSpec['subset'];
  /** A subset or a canary names its endpoints outright, so if they share one tag, they stand in for base. */
  private readonly narrows: boolean;
  private narrowed: { whole: ServiceUpstream; part: ServiceUpstream } | undefined = undefined;

  constructor({ name, service, weight = 1, subset, canary, stages = {} }: BackendSpec) {
    this.name = name;
    this.id = canary === undefined ? name : `${name} for ${canary}`;
    this.service = service;
    this.weight = weight;
    this.stages = stages;
    this.subset = subset;
    this.narrows = canary !== undefined || subset !== undefined;
  }

  get upstream(): ServiceUpstream {
    const whole = this.service.current;
    if (!this.narrows) return whole;
    if (this.narrowed?.whole !== whole) this.narrowed = { whole, part: this.narrow(whole) };
    return this.narrowed.part;
  }

  get protocol(): UpstreamProtocol | undefined {
    return this.service.protocol;
  }

  private narrow(whole: ServiceUpstream): ServiceUpstream {
    const { subset } = this;
    const all = whole.endpoints;
    const chosen = all.filter(({ tag, address }) => subset?.(tag, this.service.labels.get(address) ?? {}));
    const endpoints = (chosen.length > 0 ? chosen : all).map(({ spec }) => spec);
    const tags = new Set(endpoints.map(({ tag }) => tag));
    // A subset that has emptied must not hand its requests to whichever tag is left.
    const baseTag = tags.size === 1 && (!subset || chosen.length > 0) ? [...tags][0] : '';
    const { namespace, service, lanes, newPluginRevision } = whole;
    return new ServiceUpstream({ namespace, service, lanes, endpoints, baseTag, newPluginRevision }, whole);
  }
}
