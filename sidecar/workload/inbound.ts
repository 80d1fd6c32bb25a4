// The way of a request to the application, top to bottom.
import { formatAddress } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import { BoundedMap } from '../../core/bounded-map.js';
import { TAG_HEADER } from '../../core/lanes/baggage.js';
import type { DataPlane } from '../data-plane/data-plane.js';
import type { ExchangeHandler } from '../proxy/exchange.js';
import { fail, Failure } from '../proxy/failure.js';
import { claimedLane, stampLane } from '../routing/carriers.js';
import { Endpoint } from '../routing/endpoint.js';
import { Flow, joinStages } from '../routing/flow.js';
import type { Handler, Stage } from '../routing/flow.js';
import { forward } from '../routing/forward.js';
import { hopPrefix, REFUSED_HEADER, takeHop } from '../routing/hop.js';
import { enterLane } from '../routing/lane-entry.js';
import { requestIds } from '../routing/request-ids.js';
import { dropUnderscored } from '../routing/underscores.js';
import { FixedUpstream } from '../routing/upstream.js';
import { handOver } from './hand-over.js';
import type { Identity } from './identity.js';
import type { LaneMemory } from './lane-memory.js';
import { ownServiceIn } from './own-service.js';
import type { OwnService } from './own-service.js';
import { awaitPlugins, runPlugins } from './plugins.js';

export interface InboundOptions {
  self: Identity;
  /** Absent for an application that is not registered, whose requests all come captured. */
  app: Address | undefined;
  /** The same application, at the address by which others know it. */
  advertisedApp: () => Address | undefined;
  plane: DataPlane;
  memory: LaneMemory;
  /** Called when the application refuses a connection. */
  onAppDown: () => void;
}

const MAX_OWN_ADDRESSES = 256;
const CLAIMS = [TAG_HEADER];

export function inboundHandler(options: InboundOptions): ExchangeHandler {
  const { self, plane, memory } = options;
  const ownService = ownServiceIn(plane.catalog, self, options.advertisedApp);
  const handler = joinStages(
    [
      refuseTunnels,
      // An address can pass to another pod while a caller still holds it.
      checkHop(self, ownService),
      findLane(ownService),
      // A caller with no sidecar may have reached the wrong instance for the lane.
      handOver(self, ownService, plane.metrics),
      // Plugins go live with their lanes, also when the caller was quicker than this sidecar.
      awaitPlugins(plane),
      runPlugins(plane, self),
      // After the plugins, so that each subrequest of theirs is remembered too.
      rememberLane(memory),
    ],
    toApplication(options),
  );

  return (exchange) => {
    const flow = new Flow(exchange, 'inbound');
    flow.namespace = self.namespace;
    flow.hop = takeHop(exchange.request.headers);
    if (!options.app && !exchange.peer.destination) {
      fail(exchange, refusal(flow, 503, 'unreachable', `this instance of ${self.service} has no HTTP port`));
      return;
    }
    flow.service = self.program ? ownService(flow).service : self.service;
    plane.observe(flow);
    handler(flow);
  };
}

/** Tells a calling proxy that no application has seen the request, so that it may try any other instance. */
function refusal({ hop }: Flow, status: number, reason: string, message: string): Failure {
  return new Failure(status, reason, message, hop === undefined ? {} : { [REFUSED_HEADER]: hop.instance });
}

const refuseTunnels: Stage = (next) => (flow) => {
  if (flow.exchange.request.method === 'CONNECT') {
    fail(flow.exchange, new Failure(501, 'connect', 'the inbound listener opens no tunnels'));
  } else {
    next(flow);
  }
};

function checkHop(self: Identity, ownService: OwnService): Stage {
  const prefix = hopPrefix(self.namespace, self.service, self.tag);
  const ownHop = prefix + self.id;
  // Any instance of this service and tag will do, unless other programs may have the same name. An entry insists on its
  // own id too, which no outside client knows.
  const standsIn = (hop: string, flow: Flow) =>
    hop.startsWith(prefix) && !self.program && !ownService(flow).lanes.sidecar;
  const accepts = (hop: string, flow: Flow) => hop === ownHop || standsIn(hop, flow);
  return (next) => (flow) => {
    if (flow.hop === undefined || accepts(flow.hop.instance, flow)) next(flow);
    else fail(flow.exchange, refusal(flow, 421, 'misdirected', 'this request was meant for another instance'));
  };
}

function findLane(ownService: OwnService): Stage {
  return (next) => (flow) => {
    const { headers } = flow.exchange.request;
    // When another proxy chose this instance, the lane is settled.
    const entry = flow.hop === undefined ? ownService(flow).lanes.sidecar : undefined;
    if (entry) {
      // A CGI-style application would pass `x_mse_tag` on as `x-mse-tag`, and so let a client choose its calls' lane.
      dropUnderscored(headers, CLAIMS);
      enterLane(flow, entry);
    } else {
      flow.lane = claimedLane(headers) ?? '';
      // A caller with no sidecar may have set only one of the carriers.
      if (flow.hop === undefined && flow.lane !== '') stampLane(headers, flow.lane);
    }
    next(flow);
  };
}

function rememberLane(memory: LaneMemory): Stage {
  return (next) => (flow) => {
    const { exchange, lane } = flow;
    const ids = requestIds(exchange.request.headers);
    if (ids || lane !== '') {
      memory.enter(ids, lane);
      exchange.onDone(() => memory.leave(ids, lane));
    }
    next(flow);
  };
}

function toApplication({ self, app, onAppDown }: InboundOptions): Handler {
  const unreachable = (cause: string, flow: Flow) => {
    onAppDown();
    return refusal(flow, 503, 'unreachable', `${self.service} does not accept connections (${cause})`);
  };
  const upstreams = new BoundedMap<string, FixedUpstream>(MAX_OWN_ADDRESSES);
  const applicationAt = (address: Address): FixedUpstream => {
    const key = formatAddress(address);
    let upstream = upstreams.get(key);
    if (!upstream) {
      upstream = new FixedUpstream(new Endpoint({ ...address, tag: self.tag, weight: 1 }), unreachable);
      upstreams.set(key, upstream);
    }
    return upstream;
  };
  const application = app && applicationAt(app);

  return (flow) => {
    const { destination } = flow.exchange.peer;
    const upstream = destination ? applicationAt(destination) : application!;
    forward(flow, upstream);
  };
}
