// The built product, with lanes and metrics on, in front of the same backends as its peers.
import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { laneGroupSchema, laneSchema } from '../../dist/core/lanes/resources.js';
import { openStore } from '../../dist/core/store/open-store.js';
import { hopPrefix } from '../../dist/sidecar/routing/hop.js';
import { startOnProxyCore } from './machine.js';

export const bin = join(import.meta.dirname, '../../bin/lanemesh.js');
const ANY_PORT = '127.0.0.1:0';
const portOf = (address) => Number(address.split(':').at(-1));
const head = (kind, name) => ({ apiVersion: 'lanemesh.io/v1alpha1', kind, metadata: { name } });

export const group = (services) => laneGroupSchema.parse({ ...head('LaneGroup', 'all'), spec: { services } });
export const lane = (name, enabled = true) =>
  laneSchema.parse({
    ...head('Lane', name),
    spec: { group: 'all', enabled, match: { all: [{ header: 'canary', equals: name }] } },
  });
export const instance = (fields) => ({
  namespace: 'default',
  host: '127.0.0.1',
  tag: '',
  weight: 1,
  healthy: true,
  ...fields,
});

export function ingress(name, host, path) {
  const paths = [{ path, pathType: 'Prefix', backend: { service: { name: 'app', port: { number: 80 } } } }];
  return {
    apiVersion: 'networking.k8s.io/v1',
    kind: 'Ingress',
    metadata: { name },
    spec: { rules: [{ host, http: { paths } }] },
  };
}

export class Product {
  /** A store that holds the service `app`, base and gray, and the lane `gray`. */
  static async open(folder, backends, url = `dir:${mkdtempSync(join(folder, 'store-'))}`) {
    const store = await openStore(url);
    await store.update('resources', () => [group(['app', 'own']), lane('gray')]);
    // As if a sidecar stood in front of each, so that requests carry all that they do between two sidecars.
    for (const [name, port] of Object.entries(backends)) {
      await store.register(
        instance({ service: 'app', port, tag: name === 'base' ? '' : name, sidecar: { id: name.padEnd(16, '0') } }),
      );
    }
    return Object.assign(new Product(), { folder, backends, url, store });
  }

  sidecarArgs() {
    const addresses = ['--app', `127.0.0.1:${this.backends.base}`, '--inbound', ANY_PORT, '--outbound', ANY_PORT];
    return ['sidecar', '--service', 'own', ...addresses, '--admin', ANY_PORT, '--store', this.url];
  }

  async #start(name, args, listener, env) {
    const program = startOnProxyCore(process.execPath, [bin, ...args], { env });
    const bound = JSON.parse((await program.printed(/^.*"message":"listening".*$/m))[0]);
    return { name, program, port: portOf(bound[listener]), admin: portOf(bound.admin) };
  }

  outbound(name = 'Lanemesh outbound', env = {}) {
    return this.#start(name, this.sidecarArgs(), 'outbound', env);
  }

  /** A base instance, so requests in either lane reach the base backend. */
  async inbound(name = 'Lanemesh inbound', env = {}) {
    const sidecar = await this.#start(name, this.sidecarArgs(), 'inbound', env);
    return {
      ...sidecar,
      onlyBase: true,
      headers: { 'x-lanemesh-hop': `${hopPrefix('default', 'own', '')}0000000000000000` },
    };
  }

  /** `files` gives the manifests of each file in the routes directory. */
  async gateway(name = 'Lanemesh gateway', files = [[ingress('app', 'app', '/')]]) {
    const routes = mkdtempSync(join(this.folder, 'routes-'));
    const write = (i, manifests) => writeFileSync(join(routes, `${i}.json`), JSON.stringify(manifests));
    files.forEach((manifests, i) => write(i, manifests));
    const args = ['gateway', '--listen', ANY_PORT, '--admin', ANY_PORT, '--routes', routes, '--store', this.url];
    return { ...(await this.#start(name, args, 'listen', {})), write };
  }
}
