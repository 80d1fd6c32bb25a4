import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { reservePort } from '../../cli/demo/reserve-port.js';
import { eventually } from './eventually.js';
import { metricSum, send } from './http.js';
import { root, runProcess } from './processes.js';

const ANY_PORT = '127.0.0.1:0';
/** Most tests change lanes while no request is on its way, and need not wait for them to come on in steps. */
const NO_LANE_DELAYS = { LANEMESH_LANE_SPREAD: '0s', LANEMESH_LANE_DRAIN: '0s' };
const portOf = (address) => Number(address?.split(':').at(-1));

const resource = (kind, name, spec) => ({ apiVersion: 'lanemesh.io/v1alpha1', kind, metadata: { name }, spec });
export const laneGroup = (name, spec) => resource('LaneGroup', name, spec);
export const lane = (name, spec) => resource('Lane', name, spec);
export const plugin = (name, spec) => resource('Plugin', name, spec);
export const onHeader = (header, equals) => ({ all: [{ header, equals }] });

/** An Ingress with one prefix path for each `{ '/path': 'service' }`. */
export function ingress(name, paths, { host = undefined, annotations = undefined } = {}) {
  const entries = Object.entries(paths).map(([path, service]) => ({
    path,
    pathType: 'Prefix',
    backend: { service: { name: service, port: { number: 80 } } },
  }));
  const spec = { rules: [{ host, http: { paths: entries } }] };
  return { apiVersion: 'networking.k8s.io/v1', kind: 'Ingress', metadata: { name, annotations }, spec };
}

export const asYaml = (objects) => objects.map((object) => JSON.stringify(object)).join('\n---\n');

const lanesSettled = (proxy) =>
  eventually(async () => expect(metricSum(await proxy.metrics(), 'lanemesh_lanes_changing')).toBe(0));

/** Real sidecar, gateway and service processes around one store. The scope stops them. */
export class Mesh {
  /** Every running sidecar and gateway. */
  proxies = new Set();

  /** `build` is the folder of the Lanemesh to run, for a test of another release. */
  constructor(scope, store = `dir:${scope.folder()}`, build = root) {
    this.bin = join(build, 'bin/lanemesh.js');
    this.scope = scope;
    this.store = store;
  }

  async #proxy(args, given) {
    const env = { ...(this.store.startsWith('dir:') && NO_LANE_DELAYS), ...given };
    const common = ['--admin', ANY_PORT, '--store', this.store, '--drain-delay', '1s'];
    const handle = this.scope.start(process.execPath, [this.bin, args[0], ...common, ...args.slice(1)], { env });
    const bound = JSON.parse((await handle.printed(/^.*"message":"listening".*$/m))[0]);
    const admin = portOf(bound.admin);
    const proxy = {
      process: handle,
      bound,
      admin,
      metrics: async () => (await send(admin, '/metrics')).text,
      config: async () => (await send(admin, '/config')).json(),
    };
    this.proxies.add(proxy);
    void handle.exited.then(() => this.proxies.delete(proxy));
    return proxy;
  }

  /** A sidecar in front of the loopback port `app`. Later `flags` win over earlier ones. */
  async sidecar({ service, tag = '', app, flags = [], env = {} }) {
    const addresses = ['--app', `127.0.0.1:${app}`, '--inbound', ANY_PORT, '--outbound', ANY_PORT];
    const proxy = await this.#proxy(['sidecar', '--service', service, '--tag', tag, ...addresses, ...flags], env);
    return Object.assign(proxy, { app, inbound: portOf(proxy.bound.inbound), outbound: portOf(proxy.bound.outbound) });
  }

  /** A gateway on these manifests. Write to its `routes` file to change them. */
  async gateway(manifests, { flags = [], env = {} } = {}) {
    const routes = join(this.scope.folder(), 'routes.yaml');
    writeFileSync(routes, asYaml(manifests));
    const proxy = await this.#proxy(['gateway', '--listen', ANY_PORT, '--routes', routes, ...flags], env);
    return Object.assign(proxy, { routes, port: portOf(proxy.bound.listen) });
  }

  /** The demo's program with a sidecar. It answers `NAME[ip]`, then what the service `next` answers. */
  async service({ service, tag = '', next = '', flags = [], env = {} }) {
    const sidecar = await this.sidecar({ service, tag, app: await reservePort(), flags });
    const settings = {
      NAME: service.toUpperCase() + tag,
      PORT: sidecar.app,
      NEXT_URL: next && `http://${next}/`,
      HTTP_PROXY: `http://127.0.0.1:${sidecar.outbound}`,
    };
    const script = join(root, 'examples/lanes-demo/service.js');
    const program = this.scope.start(process.execPath, [script], { env: { ...settings, ...env } });
    await program.printed(/listens on/);
    return Object.assign(sidecar, { program });
  }

  /** Runs a command on this store, and gives what it printed. The command must succeed. */
  async run(args, options = {}) {
    const line = [this.bin, ...args, '--store', this.store];
    const { code, stdout, stderr } = await runProcess(process.execPath, line, options);
    expect(code, stderr).toBe(0);
    return stdout;
  }

  /** Runs `lanemesh apply`, and waits until every proxy routes by the result. */
  async apply(...resources) {
    await this.run(['apply', '-f', '-'], { input: asYaml(resources) });
    const lanes = resources.filter(({ kind }) => kind !== 'Plugin');
    const applied = lanes.map(({ kind, metadata: { name }, spec }) => ({ kind, metadata: { name }, spec }));
    for (const proxy of this.proxies) {
      await eventually(async () => {
        const known = (await proxy.config()).lanes;
        const found = lanes.map((one) =>
          known.find((it) => it.kind === one.kind && it.metadata.name === one.metadata.name),
        );
        expect(found).toMatchObject(applied);
      });
      await lanesSettled(proxy);
    }
  }

  /** Waits until every proxy knows the instances of these sidecars. By default that is all of them. */
  async settled(sidecars = [...this.proxies].filter((proxy) => proxy.inbound)) {
    for (const proxy of this.proxies) {
      const ports = async () =>
        Object.values((await proxy.config()).services)
          .flat()
          .filter((it) => it.healthy)
          .map((it) => it.port);
      await eventually(async () =>
        expect(await ports()).toEqual(expect.arrayContaining(sidecars.map((it) => it.inbound))),
      );
      await lanesSettled(proxy);
    }
  }
}

/** `Agray[ip] -> B[ip]` as `Agray B`. */
export const chainOf = (text) =>
  text
    .replace(/\[[^\]]*\]/g, '')
    .replaceAll(' ->', '')
    .trim();
