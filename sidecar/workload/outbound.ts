import type { Duplex } from 'node:stream';
import { formatAddress, parseAddress } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import type { ServiceLanes } from '../../core/lanes/lane-table.js';
import type { Exchange, ExchangeHandler, Peer } from '../proxy/exchange.js';
import { fail, Failure } from '../proxy/failure.js';
import { Headers } from '../proxy/headers.js';
import { claimedLane, stampLane } from '../routing/carriers.js';
import type { Catalog } from '../routing/catalog.js';
import { Flow } from '../routing/flow.js';
import type { Observer } from '../routing/flow.js';
import { forward } from '../routing/forward.js';
import { HOP_HEADER } from '../routing/hop.js';
import { requestIds } from '../routing/request-ids.js';
import type { Upstream } from '../routing/upstream.js';
import { GatewayNames } from './gateway-names.js';
import type { Identity } from './identity.js';
import type { LaneMemory } from './lane-memory.js';
import type { Passthrough } from './passthrough.js';
import { StaleLanes } from './stale-lanes.js';

export interface OutboundOptions {
  self: Identity;
  catalog: Catalog;
  memory: LaneMemory;
  passthrough: Passthrough;
  observe: Observer;
  /** Called for a call that cannot be matched to any request while one in a lane is being served. */
  onContextLost: () => void;
  /** Called for a call that names the lane of a request which ended long ago. */
  onStaleLane: () => void;
  /** Speaks HTTP inside a tunnel. */
  serve: (tunnel: Duplex, peer: Peer) => void;
}

/** The path of a call from the application. */
export function outboundHandler(options: OutboundOptions): ExchangeHandler {
  const { self, catalog, memory, passthrough, observe, onContextLost, onStaleLane, serve } = options;

  const gatewayNames = new GatewayNames(catalog);
  const staleLanes = new StaleLanes(memory);

  /** In order: the call's own carriers, the request that caused it, this instance's tag. */
  const laneOf = (headers: Headers, lanes: ServiceLanes): string => {
    const claimed = claimedLane(headers);
    // An instance's own lane is right for whatever it does.
    if (claimed && claimed !== self.tag && staleLanes.isStale(requestIds(headers), claimed)) onStaleLane();
    if (claimed !== undefined) return claimed;
    const remembered = memory.laneOf(requestIds(headers));
    if (remembered === undefined && self.tag === '' && memory.openInLanes > 0) onContextLost();
    if (remembered || self.tag === '') return remembered ?? '';
    // With no request in a lane to have caused it, the call enters the lane here, and waits as at any other entry.
    return memory.openInLanes === 0 && lanes.withheld.has(self.tag) ? '' : self.tag;
  };

  const leaveMesh = (flow: Flow, authority: string) => {
    const { exchange } = flow;
    const { method, proxyScheme = 'http' } = exchange.request;
    const address = parseAddress(authority, proxyScheme === 'https' ? 443 : 80);
    if (proxyScheme !== 'http' && proxyScheme !== 'https') {
      fail(exchange, new Failure(501, 'scheme', `${proxyScheme}: URLs are not proxied`));
    } else if (!address?.host) {
      fail(exchange, new Failure(400, 'malformed', 'the request names no valid destination'));
    } else if (method === 'CONNECT') {
      void passthrough.tunnel(exchange, address);
    } else {
      sendOutside(flow, address, passthrough.upstream(address, proxyScheme === 'https'));
    }
  };

  /** A call back through the gateway is the one call outside the mesh that is given its lane. */
  const sendOutside = (flow: Flow, address: Address, upstream: Upstream) => {
    const { headers } = flow.exchange.request;
    const mayMatter = catalog.lanes.trustsClaims && claimedLane(headers) === undefined;
    const lane = mayMatter ? memory.laneOf(requestIds(headers)) || self.tag : '';
    if (lane === '') {
      forward(flow, upstream);
      return;
    }
    void gatewayNames.leadsToGateway(address).then((isGateway) => {
      if (isGateway) stampLane(headers, lane);
      forward(flow, upstream);
    });
  };

  const isGatewayAt = (authority: string) => {
    const address = parseAddress(authority);
    return address !== undefined && catalog.isTrustingGateway(address);
  };

  return (exchange: Exchange) => {
    const { request, peer } = exchange;
    const { headers, proxyScheme } = request;
    const tunnels = request.method === 'CONNECT';
    // A captured or tunnelled connection has said where it is going, and then a Host is only a header.
    const authority = peer.destination && !tunnels ? formatAddress(peer.destination) : request.authority;
    const upstream = proxyScheme === undefined || proxyScheme === 'http' ? catalog.resolve(authority) : undefined;

    if (tunnels && peer.destination) {
      fail(exchange, new Failure(501, 'connect', 'a tunnel cannot be opened inside another'));
      return;
    }
    if (tunnels && (upstream ?? isGatewayAt(authority))) {
      // Requests inside a tunnel to a service are routed one by one, like any others.
      const tunnel = exchange.tunnel({ status: 200, headers: new Headers() });
      serve(tunnel, { ...peer, destination: parseAddress(authority) });
      return;
    }

    // These are credentials for this proxy, and no business of the next server.
    if (proxyScheme !== undefined) headers.delete('proxy-authorization');
    const flow = new Flow(exchange, 'outbound');
    if (!upstream || upstream.staysPut(request.target)) {
      observe(flow);
      leaveMesh(flow, authority);
      return;
    }
    flow.namespace = upstream.namespace;
    flow.service = upstream.service;
    flow.lane = laneOf(headers, upstream.lanes);
    headers.delete(HOP_HEADER);
    observe(flow);
    stampLane(headers, flow.lane);
    forward(flow, upstream);
  };
}
