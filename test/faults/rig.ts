import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, vi } from 'vitest';
import { openStore } from '../../core/store/open-store.js';
import { startNacos } from '../../scripts/servers/nacos.js';
import { createNetwork } from '../../scripts/servers/network.js';
import { authority } from '../support/certificates.js';
import { metricSum, send } from '../support/http.js';
import { groupOf, laneOf } from '../support/lane-objects.js';
import { asYaml, ingress, onHeader } from '../support/mesh.js';
import { bin } from '../support/processes.js';

export const HOST = 'shop.test';
export const PORTS = { app: 8000, inbound: 15006, admin: 15020, http: 8080, https: 8443, collector: 4318 };
export const RESOURCES = [
  groupOf('shop', { services: ['a', 'b'] }),
  laneOf('gray', { match: onHeader('canary', 'gray') }),
];
/** `a` calls `b`. */
const INSTANCES = ['a', 'b'].flatMap((service) => ['', '', 'gray'].map((tag) => ({ service, tag })));

export const until = (check) => vi.waitFor(check, { timeout: 180_000, interval: 250 });

/** A gateway, two services and Nacos on a private network. Nacos and each instance have a host of their own. */
export class Rig {
  instances = new Set();
  /** The output of every application that has run. */
  #programs = [];
  #freeHosts = [];

  constructor(scope) {
    this.scope = scope;
  }

  async start({ flags }) {
    const network = (this.network = await createNetwork());
    this.scope.defer(network.close);
    this.flags = flags;
    [this.nacosHost, this.collectorHost] = await Promise.all([network.addHost(), network.addHost()]);
    this.nacos = await startNacos({ host: this.nacosHost });
    this.scope.defer(this.nacos.stop);
    this.storeUrl = `nacos://${this.nacos.address}`;
    this.store = await openStore(`nacos://${this.nacos.localAddress}`);
    this.scope.defer(() => this.store.close());
    await this.write(RESOURCES);
    await Promise.all([this.#startGateway(), ...INSTANCES.map((each) => this.add(each))]);
    await this.settled();
    for (const each of this.proxies) {
      await until(async () => expect(await each.metric('lanemesh_lanes_changing')).toBe(0));
    }
  }

  get proxies() {
    return [this.gateway, ...this.instances];
  }

  find = (service, tag) => [...this.instances].find((each) => each.service === service && each.tag === tag);
  write = (resources) => this.store.update('resources', () => resources);

  /** Resolves when the instance is ready, which is all that Kubernetes would wait for. It takes over a freed address. */
  async add({ service, tag }) {
    const host = this.#freeHosts.shift() ?? (await this.#addHost());
    const instance = { service, tag, host, ...this.#adminOf(host) };
    this.startApp(instance);
    await this.startSidecar(instance);
    this.instances.add(instance);
    return instance;
  }

  startApp(instance) {
    const { service, tag, host } = instance;
    const env = { SERVICE: service, TAG: tag, NEXT: service === 'a' ? 'b' : '' };
    instance.app = host.start(process.execPath, [join(import.meta.dirname, 'service.js')], { env });
    this.#programs.push({ service, program: instance.app });
  }

  async startSidecar(instance) {
    const { service, tag, host } = instance;
    const addresses = ['--app', `127.0.0.1:${PORTS.app}`, '--inbound', `${host.ipv4}:${PORTS.inbound}`];
    const args = ['sidecar', '--service', service, '--tag', tag, ...addresses];
    instance.proxy = await this.#startProxy(host, args, service === 'a' && tag === 'gray');
  }

  /** In the order of a pod with a pre-stop hook: the sidecar drains, and then the application is told. */
  async stop(instance) {
    const { host, proxy, app } = instance;
    this.instances.delete(instance);
    proxy.child.kill('SIGTERM');
    await until(() => expect(host.connect(PORTS.inbound).then((socket) => socket.destroy())).rejects.toThrow());
    app.child.kill('SIGTERM');
    expect(await proxy.exited).toBe(0);
    await app.stop();
    this.#freeHosts.push(host);
  }

  /** Takes the host's link out of the bridge, so that packets vanish both ways. Resolves to the way back. */
  async cutOff(host) {
    const link = ['link', 'set', `host${host.ipv4.split('.').at(-1)}`];
    await this.network.run('ip', [...link, 'nomaster']);
    return () => this.network.run('ip', [...link, 'master', 'br0']);
  }

  /** Waits until every proxy is connected to the store, and knows exactly the instances that are running. */
  async settled() {
    const running = [...this.instances].map(({ host, service, tag }) => `${host.ipv4} ${service} ${tag}`).sort();
    await this.connected(1);
    for (const each of this.proxies) {
      await until(async () => {
        const known = Object.values((await each.config()).services).flat();
        const healthy = known.filter((it) => it.healthy).map(({ host, service, tag }) => `${host} ${service} ${tag}`);
        expect(healthy.sort()).toEqual(running);
      });
    }
  }

  async connected(state) {
    for (const each of this.proxies) {
      await until(async () => expect(await each.metric('lanemesh_store_connected')).toBe(state));
    }
  }

  /** The POSTs and gRPC calls that one service has been given more than once since this was last asked. */
  repeated() {
    const taken = this.#programs.flatMap(({ service, program }) => {
      const end = program.stdout.lastIndexOf('\n') + 1;
      const lines = program.stdout.slice(0, end).match(/^took .*$/gm) ?? [];
      program.stdout = program.stdout.slice(end);
      return lines.map((line) => `${service} ${line}`);
    });
    return taken.sort().filter((line, i) => line === taken[i - 1]);
  }

  /** Gives the gateway a new certificate, and resolves to it. */
  async replaceCertificate() {
    const { cert, key } = await this.authority.issue(HOST);
    const data = { 'tls.crt': btoa(cert), 'tls.key': btoa(key) };
    const secret = { apiVersion: 'v1', kind: 'Secret', type: 'kubernetes.io/tls', metadata: { name: 'shop' }, data };
    const annotations = { 'nginx.ingress.kubernetes.io/proxy-body-size': '0' };
    const [plain, secure] = [
      ingress('plain', { '/': 'a' }, { annotations }),
      ingress('secure', { '/': 'a' }, { host: HOST }),
    ];
    secure.spec.tls = [{ hosts: [HOST], secretName: 'shop' }];
    writeFileSync(`${this.routes}.new`, asYaml([secret, plain, secure]));
    renameSync(`${this.routes}.new`, this.routes);
    return cert;
  }

  async #addHost(host = undefined) {
    host ??= await this.network.addHost();
    return Object.assign(host, { admin: await host.expose(PORTS.admin, '127.0.0.1') });
  }

  #adminOf({ admin }) {
    return {
      config: async () => (await send(admin, '/config')).json(),
      metric: async (name, labels) => metricSum((await send(admin, '/metrics')).text, name, labels),
    };
  }

  async #startProxy(host, args, traced) {
    const tracing = {
      OTEL_EXPORTER_OTLP_ENDPOINT: `http://${this.collectorHost.ipv4}:${PORTS.collector}`,
      OTEL_TRACES_SAMPLER: 'parentbased_traceidratio',
      OTEL_TRACES_SAMPLER_ARG: '0.1',
    };
    const common = ['--store', this.storeUrl, '--admin', `127.0.0.1:${PORTS.admin}`, ...this.flags];
    const proxy = host.start(process.execPath, [bin, ...args, ...common], { env: traced ? tracing : {} });
    await proxy.printed(/"listening"/);
    await proxy.until(async () => (await send(host.admin, '/readyz')).status === 200);
    return proxy;
  }

  async #startGateway() {
    const host = await this.#addHost(this.network);
    this.routes = join(this.scope.folder(), 'routes.yaml');
    this.authority = await authority('Faults');
    await this.replaceCertificate();
    const listeners = ['--listen', `${host.ipv4}:${PORTS.http}`, '--tls-listen', `${host.ipv4}:${PORTS.https}`];
    const args = ['gateway', ...listeners, '--routes', this.routes];
    this.gateway = {
      service: 'gateway',
      host,
      ...this.#adminOf(host),
      http: await host.expose(PORTS.http),
      https: await host.expose(PORTS.https),
      proxy: await this.#startProxy(host, args, true),
    };
  }
}
