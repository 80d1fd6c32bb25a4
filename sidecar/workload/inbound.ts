import { formatAddress } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import { TAG_HEADER } from '../../core/lanes/baggage.js';
import type { SidecarPlugins } from './plugins.js';
import type { Exchange, ExchangeHandler } from '../proxy/exchange.js';
import { fail, Failure } from '../proxy/failure.js';
import { claimedLane, stampLane } from '../routing/carriers.js';
import type { Catalog } from '../routing/catalog.js';
import { FixedUpstream } from '../routing/upstream.js';
import { Endpoint } from '../routing/endpoint.js';
import { Flow } from '../routing/flow.js';
import type { Handler, Observer } from '../routing/flow.js';
import { forward } from '../routing/forward.js';
import { HOP_HEADER, hopPrefix, REFUSED_HEADER } from '../routing/hop.js';
import { enterLane } from '../routing/lane-entry.js';
import { requestIds } from '../routing/request-ids.js';
import type { ServiceUpstream } from '../routing/service-upstream.js';
import { dropUnderscored } from '../routing/underscores.js';
import type { Identity } from './identity.js';
import type { LaneMemory } from './lane-memory.js';

export interface InboundOptions {
  self: Identity;
  /** Absent for an application that is not registered, whose requests all come captured. */
  app: Address | undefined;
  catalog: Catalog;
  memory: LaneMemory;
  observe: Observer;
  plugins: SidecarPlugins;
  /** Called when the application refuses a connection. */
  onAppDown: () => void;
}

const MAX_OWN_ADDRESSES = 256;
const FOR_A_PROXY = { clientReplays: true };
const CLAIMS = [TAG_HEADER];

/** The path of a request to the application. */
export function inboundHandler({
  self,
  app,
  catalog,
  memory,
  observe,
  plugins,
  onAppDown,
}: InboundOptions): ExchangeHandler {
  const prefix = hopPrefix(self.namespace, self.service, self.tag);
  const ownHop = prefix + self.id;
  const refusal = (status: number, reason: string, message: string, hop: string | undefined) =>
    new Failure(status, reason, message, hop === undefined ? {} : { [REFUSED_HEADER]: hop });

  const unreachable = (cause: string, flow: Flow) => {
    onAppDown();
    return refusal(503, 'unreachable', `${self.service} does not accept connections (${cause})`, flow.hop);
  };
  const destinations = new Map<string, FixedUpstream>();
  const applicationAt = (address: Address): FixedUpstream => {
    const key = formatAddress(address);
    let destination = destinations.get(key);
    if (!destination) {
      if (destinations.size >= MAX_OWN_ADDRESSES) destinations.clear();
      destination = new FixedUpstream(new Endpoint({ ...address, tag: self.tag, weight: 1 }), unreachable);
      destinations.set(key, destination);
    }
    return destination;
  };
  const application = app && applicationAt(app);

  const toApp: Handler = (flow) => {
    const { exchange, lane } = flow;
    const ids = requestIds(exchange.request.headers);
    if (ids || lane !== '') {
      memory.enter(ids, lane);
      exchange.onDone(() => memory.leave(ids, lane));
    }
    const { destination } = exchange.peer;
    forward(
      flow,
      destination ? applicationAt(destination) : application!,
      flow.hop === undefined ? undefined : FOR_A_PROXY,
    );
  };

  const deliver: Handler = (flow) => {
    const { chain } = plugins;
    chain?.beforeRouting(flow);
    if (chain) chain.run(flow, toApp);
    else toApp(flow);
  };

  let own: ServiceUpstream | undefined;
  let ownVersion = -1;
  const ownService = (): ServiceUpstream => {
    if (!own || ownVersion !== catalog.version) own = catalog.service(self.namespace, self.service);
    ownVersion = catalog.version;
    return own;
  };

  const isRightInstance = (flow: Flow, target: ServiceUpstream): boolean => {
    if (flow.lane === self.tag) return true;
    const rule = target.lanes.byTag.get(flow.lane);
    return self.tag === '' && rule?.lane.spec.fallback !== 'none' && target.tagged(flow.lane).length === 0;
  };

  return (exchange: Exchange) => {
    const { headers, method } = exchange.request;
    const flow = new Flow(exchange, 'inbound');
    flow.namespace = self.namespace;
    flow.service = self.service;
    const hop = (flow.hop = headers.delete(HOP_HEADER));
    observe(flow);
    const target = ownService();
    const entry = target.lanes.sidecar;

    if (method === 'CONNECT') {
      fail(exchange, new Failure(501, 'connect', 'the inbound listener opens no tunnels'));
    } else if (hop !== undefined && hop !== ownHop && (entry || !hop.startsWith(prefix))) {
      // The caller meant another instance. An entry also insists on its own id, which a client outside cannot know.
      fail(exchange, refusal(421, 'misdirected', 'this request was meant for another instance', hop));
    } else if (hop !== undefined) {
      // Another sidecar or the gateway chose this instance, so the lane is settled and is never handed over again.
      flow.lane = claimedLane(headers) ?? '';
      deliver(flow);
    } else if (!entry) {
      // From a caller with no sidecar, which may have set only one of the carriers.
      flow.lane = claimedLane(headers) ?? '';
      if (flow.lane !== '') stampLane(headers, flow.lane);
      deliver(flow);
    } else {
      // A CGI-style application would pass `x_mse_tag` on as `x-mse-tag`, and so let a client choose its calls' lane.
      dropUnderscored(headers, CLAIMS);
      enterLane(flow, entry);
      // Instances are registered with one port, so a request to another has nowhere to be handed.
      const port = exchange.peer.destination?.port;
      if ((port !== undefined && port !== app?.port) || isRightInstance(flow, target)) {
        deliver(flow);
      } else {
        flow.direction = 'entry';
        forward(flow, target);
      }
    }
  };
}
