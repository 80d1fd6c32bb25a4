import { setTimeout as sleep } from 'node:timers/promises';
import { formatAddress, isLoopback, isWildcard } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import { log } from '../../core/log.js';
import type { Probes } from '../../core/probe.js';
import { ownInstancePaths } from '../../core/mesh/instance-paths.js';
import type { Instance, PodFacts, Registration } from '../../core/store/store.js';
import { UserError } from '../../core/user-error.js';
import { DataPlane } from '../data-plane/data-plane.js';
import type { DataPlaneOptions } from '../data-plane/data-plane.js';
import { Listener } from '../proxy/listener.js';
import { advertisedHost, otherHostsOf } from '../data-plane/advertised-host.js';
import type { Capture } from './capture/capture.js';
import type { Identity } from './identity.js';
import { inboundHandler } from './inbound.js';
import { JavaSupport } from './java/java-support.js';
import { LaneMemory } from './lane-memory.js';
import { outboundHandler } from './outbound.js';
import { Passthrough } from './passthrough.js';
import type { PodHooks } from './pod/pod-hooks.js';
import { acceptsConnections, Presence } from './presence.js';
import { reaches } from './self-connection.js';
import { sidecarId } from './sidecar-id.js';

export interface SidecarOptions extends DataPlaneOptions, Omit<PodFacts, 'otherHosts'> {
  service: string;
  tag: string;
  /** What two places say of the tag, when they differ. */
  tagConflict?: string;
  /** Without one, which takes `capture`, nothing is registered unless the Java extension says that it serves. */
  app?: Address;
  /** Whether redirected connections arrive. The port of `app` carries HTTP, and so do `httpPorts`. */
  capture?: { httpPorts: number[] };
  inbound: Address;
  outbound: Address;
  /** The host to register, when it is not the inbound listener's. */
  advertise?: string;
  weight: number;
  warmupMs: number;
  stateDir?: string;
  /** A second name, among the applications' own registrations. */
  registerAs?: string;
  /** Given in an injected pod: the application's probes, which the admin port then relays. */
  probes?: Probes;
  /** For a copy of a pod, made to debug it: the sidecar serves, but never registers. */
  unlisted?: boolean;
}

const APP_POLL_MS = 100;

/** Leaves out what is not known, so that a registration stays small. */
function podFactsOf({
  pod,
  node,
  stateful,
  program,
  instancePaths: listed = [],
  probes = {},
}: SidecarOptions): PodFacts {
  const probed = Object.values(probes).flatMap((probe) => ('path' in probe ? probe.path : []));
  const instancePaths = ownInstancePaths(listed, probed, (paths) => {
    log.warn('there are too many instance paths to register, so these are routed by lane; list a prefix', { paths });
  });
  return {
    ...(pod && { pod }),
    ...(node && { node }),
    ...(stateful && { stateful }),
    ...(program && { program }),
    ...(instancePaths && { instancePaths }),
  };
}

/** One application's sidecar: both listeners, and its place in the store. */
export class Sidecar {
  readonly plane: DataPlane;
  readonly inbound: Listener;
  readonly outbound: Listener;
  private readonly memory = new LaneMemory();
  private readonly java: JavaSupport;
  private presence: Presence | undefined;
  private readonly capture: Capture | undefined;
  private pod: PodHooks | undefined;
  private podIsReady = true;
  private openCalls = 0;
  private finishedCalls = 0;

  private constructor(
    private readonly options: SidecarOptions,
    private readonly self: Identity,
    captureClass: typeof Capture | undefined,
  ) {
    const { app, limits } = options;
    const { memory } = this;
    const ready = () => !app || !this.presence || this.presence.registered || 'the application is not registered';
    const plane = new DataPlane(options, ready);
    this.plane = plane;
    const { catalog, observe } = plane;
    if (app && !options.unlisted) this.presence = new Presence(app, () => this.register(app));
    const ownService = () => (self.program && app ? catalog.peersOf(self, this.advertised(app)).service : self.service);
    this.java = new JavaSupport(plane, self, ownService, () => this.registerWithoutHttp());

    const passthrough = new Passthrough((socket) =>
      reaches(socket, this.outbound.address) ? "that is this sidecar's own outbound listener" : undefined,
    );
    const contextLost = plane.metrics
      .counter(
        'lanemesh_context_lost_total',
        'Calls with no lane and no known id, made while a request in a lane was being served.',
        ['namespace', 'service'],
      )
      .with(self.namespace, self.service);
    const staleLanes = plane.metrics
      .counter('lanemesh_stale_lane_calls_total', 'Calls that named the lane of a request which ended long ago.', [
        'namespace',
        'service',
      ])
      .with(self.namespace, self.service);
    const onCallDone = () => {
      this.openCalls--;
      this.finishedCalls++;
    };

    this.inbound = new Listener({
      limits,
      accept: captureClass && ((socket, peer) => this.capture?.acceptInbound(socket, peer)),
      opaque: (socket, destination) => void passthrough.relay(socket, destination),
      handle: inboundHandler({
        self,
        app,
        advertisedApp: () => app && this.advertised(app),
        plane,
        memory,
        onAppDown: () => this.presence?.check(),
      }),
    });
    this.outbound = new Listener({
      limits,
      accept: captureClass && ((socket, peer) => this.capture?.acceptOutbound(socket, peer)),
      opaque: (socket, destination) => void passthrough.relay(socket, destination),
      handle: outboundHandler({
        self,
        catalog,
        memory,
        passthrough,
        observe: (flow) => {
          this.openCalls++;
          flow.exchange.onDone(onCallDone);
          observe(flow);
        },
        onContextLost: () => contextLost.value++,
        onStaleLane: () => staleLanes.value++,
        serve: (tunnel, peer) => this.outbound.serve(tunnel, peer),
      }),
    });
    if (!captureClass) return;
    const { inbound, outbound } = this;
    const httpPorts = new Set([...(options.capture?.httpPorts ?? []), ...(app ? [app.port] : [])]);
    this.capture = new captureClass({ self, catalog, passthrough, inbound, outbound, httpPorts, hasApp: !!app });
  }

  static async start(given: SidecarOptions): Promise<Sidecar> {
    const captured = given.capture && (await import('./capture/settings.js')).underCapture(given);
    const options = captured ?? given;
    const { namespace, service, tag, app, inbound, outbound } = options;
    if (!isLoopback(outbound.host)) {
      throw new UserError('--outbound must be a loopback address: anyone who reaches it can use it as a proxy');
    }
    for (const [flag, own] of Object.entries({ inbound, outbound })) {
      if (own.port === app?.port && (own.host === app.host || (isWildcard(own.host) && isLoopback(app.host)))) {
        throw new UserError(`--app is the same address as --${flag}, so the sidecar would forward to itself`);
      }
    }
    if (options.registerAs !== undefined && !options.store.registerAs) {
      throw new UserError('--register-as needs a Nacos store: --store nacos://HOST:8848');
    }
    const self = { namespace, service, tag, id: await sidecarId(options.stateDir), ...podFactsOf(options) };
    const sidecar = new Sidecar(options, self, captured && (await import('./capture/capture.js')).Capture);
    if (captured) await sidecar.capture?.checkIds(captured.advertise);
    if (options.probes) await sidecar.joinPod(options.probes);
    await sidecar.plane.start({ inbound: [sidecar.inbound, inbound], outbound: [sidecar.outbound, outbound] });
    await sidecar.capture?.listen();
    // It lasts until the store is closed, so it covers the application's whole life.
    if (app && !options.unlisted) void options.store.reserve?.(sidecar.instance(app));
    sidecar.presence?.check();
    if (options.probes && tag !== '') sidecar.java.watchDubboPort();
    return sidecar;
  }

  /** Leaves the store, finishes inbound requests, and serves the application's calls until it is done. */
  async stop(): Promise<void> {
    const { drainDelayMs, drainTimeoutMs } = this.options;
    const deadline = performance.now() + drainTimeoutMs;
    const remaining = () => Math.max(deadline - performance.now(), 0);
    const wasRegistered = this.presence?.registered;
    log.info('leaving the store and draining');
    await Promise.race([this.leave(), sleep(remaining() / 4, undefined, { ref: false })]);
    // Callers go on sending until the store has told them.
    if (wasRegistered) await sleep(Math.min(drainDelayMs, remaining()));
    // Under capture every port of the application is behind the inbound listener, and its probes too.
    if (this.capture) await this.untilAppIsDone(remaining);
    await this.inbound.close(remaining());
    if (!this.capture) await this.untilAppIsDone(remaining);
    const graceMs = Math.min(drainDelayMs, remaining());
    await Promise.all([this.outbound.close(graceMs), this.capture?.close(graceMs)]);
    await this.pod?.close();
    this.memory.close();
    this.java.close();
    await this.plane.close();
  }

  /** Leaves the store for good and goes on serving, but closes each connection after its answer, so that callers move. */
  private async leave(): Promise<void> {
    this.plane.stopping = true;
    this.inbound.draining = true;
    await this.presence?.leave();
    this.pod?.onLeft();
  }

  private async joinPod(probes: Probes): Promise<void> {
    const { addPodRoutes } = await import('./pod/pod-hooks.js');
    this.pod = await addPodRoutes(this.plane, {
      probes,
      host: this.options.advertise ?? this.options.app?.host ?? '127.0.0.1',
      onReadiness: (ready) => {
        this.podIsReady = ready;
        this.presence?.setReady(ready);
      },
      leave: async () => {
        log.info('the pod is terminating; leaving the store');
        await this.leave();
      },
    });
  }

  /** An application may still make calls after it has closed its port, so it is done once it has also been quiet. */
  private async untilAppIsDone(remaining: () => number): Promise<void> {
    let quietSince = performance.now();
    let seen = this.finishedCalls;
    while (remaining() > 0) {
      const { app } = this.options;
      const listening = await (this.capture?.appIsRunning() ?? (app && acceptsConnections(app)));
      if (listening !== false || this.openCalls > 0 || seen !== this.finishedCalls) quietSince = performance.now();
      else if (performance.now() - quietSince >= this.options.drainDelayMs) return;
      seen = this.finishedCalls;
      await sleep(APP_POLL_MS);
    }
  }

  /** A pod with no HTTP port is registered once it serves another protocol, so that the console and the guard see it. */
  private registerWithoutHttp(): void {
    const { hooks } = this.java;
    if (this.presence || this.options.unlisted || this.plane.stopping || !hooks.serves) return;
    const address = { host: this.host, port: this.inbound.address.port };
    this.presence = new Presence(
      address,
      () => this.register(address),
      () => Promise.resolve(hooks.serves),
    );
    this.presence.setReady(this.podIsReady);
    this.presence.check();
  }

  private async register(app: Address): Promise<Registration> {
    const { store, registerAs } = this.options;
    const instance = this.instance(app);
    const second = registerAs === undefined ? undefined : store.registerAs?.(registerAs, instance);
    const both = await Promise.all([store.register(instance), second]);
    return {
      async deregister() {
        await Promise.all(both.map(async (each) => each?.deregister()));
      },
    };
  }

  private get host(): string {
    return this.options.advertise ?? advertisedHost(this.inbound.address.host);
  }

  /** An application that registers itself, as Spring's do, gives the machine's address even when it is reached on loopback. */
  private advertised(app: Address): Address {
    const { host } = this;
    return isLoopback(app.host) && !isLoopback(host) ? { host, port: app.port } : app;
  }

  private instance(app: Address): Instance {
    const { namespace, service, tag, ...facts } = this.self;
    const { weight, warmupMs, capture, tagConflict } = this.options;
    const { host } = this;
    const admin = this.plane.admin.address;
    const otherPorts = capture?.httpPorts.filter((port) => port !== app.port) ?? [];
    // On a machine that runs several programs, another address may be another program's.
    const otherHosts = (capture ?? facts.pod) ? otherHostsOf(host) : [];
    return {
      namespace,
      service,
      host,
      port: this.capture ? app.port : this.inbound.address.port,
      tag,
      weight,
      healthy: true,
      sidecar: {
        ...facts,
        service,
        admin: formatAddress({ host: isWildcard(admin.host) ? host : admin.host, port: admin.port }),
        app: formatAddress(this.advertised(app)),
        ...(otherPorts.length > 0 && { otherPorts }),
        ...(otherHosts.length > 0 && { otherHosts }),
      },
      ...(tagConflict && { tagConflict }),
      ...(warmupMs > 0 && { warmup: { since: Date.now(), seconds: warmupMs / 1000 } }),
    };
  }
}
