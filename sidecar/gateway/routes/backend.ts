import { BASE } from '../../../core/lanes/tag.js';
import { isGrpc } from '../../proxy/message.js';
import { roundRobin } from '../../routing/balancer.js';
import { stampLane } from '../../routing/carriers.js';
import type { Flow, Handler, Stage } from '../../routing/flow.js';
import { forward } from '../../routing/forward.js';
import type { ForwardPolicy } from '../../routing/forward.js';
import { enterLane } from '../../routing/lane-entry.js';
import { ServiceUpstream } from '../../routing/service-upstream.js';
import { bySession } from '../ingress/annotations/affinity.js';
import type { Settings } from '../ingress/annotations/families.js';
import { inSubset } from '../ingress/annotations/subset.js';
import type { ServiceName } from '../ingress/annotations/values.js';
import type { DiscoveredUpstream } from '../discovery/discovered-upstream.js';

/** An upstream as one route uses it: which of its instances, and by what policy. */
export class Backend {
  /** Such as `shop/cart:80`, followed by any subset. */
  readonly name: string;
  /** A canary may differ from its main route only in its rewrites or header rules, and caches must tell them apart. */
  private readonly nameForFlows: string;
  private narrowed: { whole: ServiceUpstream; part: ServiceUpstream } | undefined = undefined;
  private readonly narrows: boolean;

  constructor(
    readonly upstream: DiscoveredUpstream,
    { namespace, name, port }: ServiceName,
    readonly settings: Settings,
    /** The canary Ingress that it is for, as `namespace/name`. */
    canary?: string,
  ) {
    const { subset } = settings;
    const part = subset ? ` ${subset.labels?.map((label) => label.join('=')).join() ?? subset.name}` : '';
    this.name = `${namespace}/${name}${port === undefined ? '' : `:${port}`}${part}`;
    this.nameForFlows = canary === undefined ? this.name : `${this.name} for ${canary}`;
    this.narrows = canary !== undefined || subset !== undefined;
  }

  get target(): ServiceUpstream {
    const whole = this.upstream.target;
    if (!this.narrows) return whole;
    if (this.narrowed?.whole !== whole) this.narrowed = { whole, part: this.narrow(whole) };
    return this.narrowed.part;
  }

  /** A route that names tagged instances outright decides; then a plugin, a header rule, and last the lanes' own rules. */
  readonly enterLane: Stage = (next) => (flow) => {
    const { target } = this;
    flow.namespace = target.namespace;
    flow.service = target.service;
    flow.backend = this.nameForFlows;
    const pinned = target.baseTag || flow.lane || this.settings.headerControl?.lane;
    if (pinned) stampLane(flow.exchange.request.headers, (flow.lane = pinned === BASE ? '' : pinned));
    else enterLane(flow, target.lanes.gateway);
    next(flow);
  };

  forwarder(): Handler {
    const { affinity, balancing, retries, timeouts } = this.settings;
    const limits = { readMs: timeouts?.readMs, sendMs: timeouts?.sendMs, headMs: retries?.headMs };
    const [http1, http2] = (['http1', 'http2'] as const).map((protocol): ForwardPolicy => ({
      protocol,
      balancer: affinity ? bySession : (balancing ?? roundRobin),
      limits: Object.values(limits).some(Boolean) ? limits : undefined,
      retry: retries?.policy,
    }));
    return (flow: Flow) => {
      const { target } = this;
      forward(flow, target, this.upstream.protocol === 'http2' || isGrpc(flow.exchange.request) ? http2 : http1);
    };
  }

  private narrow(whole: ServiceUpstream): ServiceUpstream {
    const { subset } = this.settings;
    const all = whole.endpoints;
    const chosen = all.filter(
      ({ tag, address }) => subset && inSubset(subset, tag, this.upstream.labels.get(address) ?? {}),
    );
    const endpoints = (chosen.length > 0 ? chosen : all).map(({ spec }) => spec);
    const tags = new Set(endpoints.map(({ tag }) => tag));
    // A subset that has emptied must not hand its requests to whichever tag is left.
    const baseTag = tags.size === 1 && (!subset || chosen.length > 0) ? [...tags][0] : '';
    const { namespace, service, lanes } = whole;
    return new ServiceUpstream({ namespace, service, lanes, endpoints, baseTag }, whole);
  }
}
