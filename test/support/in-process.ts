import { expect } from 'vitest';
import { laneGroupSchema, laneSchema } from '../../core/lanes/resources.js';
import { setLogLevel } from '../../core/log.js';
import { openStore } from '../../core/store/open-store.js';
import { Sidecar } from '../../sidecar/workload/sidecar.js';
import { eventually } from './eventually.js';

setLogLevel('error');

export const anyPort = { host: '127.0.0.1', port: 0 };

/** Sidecars inside the test's own process, on real sockets and a real store. It is far cheaper than `Mesh`. */
export class LocalMesh {
  planes = new Set();

  constructor(scope) {
    this.scope = scope;
    this.url = `dir:${scope.folder()}`;
  }

  async store() {
    if (!this.opened) {
      this.opened = await openStore(this.url);
      this.scope.defer(() => this.opened.close());
    }
    return this.opened;
  }

  /** The options that a sidecar and a gateway share. */
  async planeOptions() {
    const store = await openStore(this.url);
    return {
      store,
      namespace: 'default',
      admin: anyPort,
      accessLog: false,
      limits: {},
      drainDelayMs: 0,
      drainTimeoutMs: 0,
    };
  }

  /** `app` is a port of the loopback address `host`. Without one, the sidecar only makes calls. */
  async sidecar({ app = 1, host = '127.0.0.1', ...options }) {
    const sidecar = await Sidecar.start({
      ...(await this.planeOptions()),
      service: 'caller',
      tag: '',
      inbound: { host, port: 0 },
      outbound: anyPort,
      weight: 1,
      warmupMs: 0,
      app: { host, port: app },
      ...options,
    });
    this.planes.add(sidecar.plane);
    this.scope.defer(() => sidecar.stop());
    const [inbound, outbound, admin] = [sidecar.inbound, sidecar.outbound, sidecar.plane.admin].map(
      (it) => it.address.port,
    );
    if (app !== 1) await this.until((catalog) => catalog.sidecarAt({ host, port: inbound }));
    return { sidecar, app, inbound, outbound, admin, metrics: () => sidecar.plane.metrics.render() };
  }

  /** Serves `server` behind a sidecar. */
  async serve(server, options) {
    return this.sidecar({ app: await this.scope.listen(server), ...options });
  }

  /** Registers a loopback port as an instance with no sidecar. */
  async register(instance) {
    const full = { namespace: 'default', host: '127.0.0.1', tag: '', weight: 1, healthy: true, ...instance };
    const registration = await (await this.store()).register(full);
    const listed = (catalog) => JSON.stringify(catalog.dump()).includes(JSON.stringify(full));
    await this.until(listed);
    return async () => {
      await registration.deregister();
      await this.until((catalog) => !listed(catalog));
    };
  }

  /** Replaces all resources. */
  async setResources(...resources) {
    const schemas = { Lane: laneSchema, LaneGroup: laneGroupSchema };
    const parsed = resources.map((resource) => schemas[resource.kind]?.parse(resource) ?? resource);
    await (await this.store()).update('resources', () => parsed);
    await this.until((catalog) => JSON.stringify(catalog.resources) === JSON.stringify(parsed));
    await Promise.all([...this.planes].map((plane) => plane.catalog.compiled));
  }

  /** Waits until `holds` is true of every running proxy's catalog. */
  async until(holds) {
    const running = () => [...this.planes].filter((plane) => !plane.stopping);
    await eventually(() => expect(running().every((plane) => holds(plane.catalog))).toBe(true), 5);
  }
}
