import { renameSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { expect } from 'vitest';
import { AddressRanges } from '../../../core/schema/address-ranges.js';
import { Gateway } from '../../../sidecar/gateway/gateway.js';
import { eventually } from '../eventually.js';
import { echoServer, inParallel, send, tally } from '../http.js';
import { anyPort, LocalMesh } from '../in-process.js';
import { asYaml } from '../mesh.js';

const prefixed = (prefix) => (values) =>
  Object.fromEntries(Object.entries(values).map(([name, value]) => [prefix + name, String(value)]));
export const nginx = prefixed('nginx.ingress.kubernetes.io/');
export const higress = prefixed('higress.io/');
export const mse = prefixed('mse.ingress.kubernetes.io/');

/** Headers that say who the client is, as loopback is trusted to. */
export const from = (address) => ({ 'x-forwarded-for': address });

export const backend = (name, port = { number: 80 }) => ({ service: { name, port } });

export const secret = (name, values) => ({
  apiVersion: 'v1',
  kind: 'Secret',
  metadata: { name },
  data: Object.fromEntries(Object.entries(values).map(([key, value]) => [key, Buffer.from(value).toString('base64')])),
});
export const tlsSecret = (name, { cert, key }, more = {}) => secret(name, { 'tls.crt': cert, 'tls.key': key, ...more });

/** Hands objects to a gateway as files, one an object. */
export function fileSource(scope) {
  const routes = scope.folder();
  return {
    routes,
    addressType: 'IPv4',
    put(object) {
      const file = join(routes, `${object.metadata.namespace}-${object.kind}-${object.metadata.name}.yaml`);
      writeFileSync(`${file}.draft`, asYaml([object]));
      renameSync(`${file}.draft`, file);
    },
  };
}

/** A gateway in the test's process that trusts loopback as a proxy. Each `stage` is a namespace and a host of its own. */
export async function startRig(scope, source, options = {}) {
  const mesh = new LocalMesh(scope);
  const gateway = await Gateway.start({
    ...(await mesh.planeOptions()),
    ...{ listen: anyPort, tlsListen: anyPort, routes: source.routes, trustedProxies: new AddressRanges('127.0.0.1') },
    ...options,
  });
  scope.defer(() => gateway.stop());
  mesh.planes.add(gateway.plane);
  let stages = 0;
  return { gateway, mesh, stage: () => new Stage(scope, source, gateway, mesh, `case-${stages++}`) };
}

let revision = 0;

class Stage {
  /** Objects that the next `apply` takes along. */
  #pending = [];

  constructor(scope, source, gateway, mesh, namespace) {
    Object.assign(this, { scope, source, gateway, mesh, namespace, host: `${namespace}.test` });
    this.port = gateway.listener.address.port;
    this.tlsPort = gateway.tlsListener.address.port;
  }

  /** An Ingress with one path, to the Service of the same name unless `to` says otherwise. */
  ingress(name, annotations = {}, { path = '/', pathType = 'Prefix', to = name, host = this.host, ...spec } = {}) {
    const paths = [{ path, pathType, backend: typeof to === 'string' ? backend(to) : to }];
    return {
      apiVersion: 'networking.k8s.io/v1',
      kind: 'Ingress',
      metadata: { name, annotations },
      spec: { ingressClassName: 'lanemesh', rules: [{ host, http: { paths } }], ...spec },
    };
  }

  /** An Ingress for the path `/NAME`. */
  route(name, annotations, to = 'a') {
    return this.ingress(name, annotations, { path: `/${name}`, to });
  }

  /**
   * A Service on port 80. An instance is a name, for an echo server; a request handler; a server; or `{ name, labels }`
   * or `{ port }`. Resolves to their ports.
   */
  async service(name, instances = [name], port = { name: 'http' }) {
    this.#pending.push({
      apiVersion: 'v1',
      kind: 'Service',
      metadata: { name },
      spec: { ports: [{ port: 80, ...port }] },
    });
    const ports = [];
    for (const instance of instances) ports.push(await this.instance(name, instance, port.name));
    return ports;
  }

  async instance(service, given, portName = 'http') {
    const instance =
      typeof given === 'string' ? { name: given } : typeof given === 'function' ? createServer(given) : given;
    const port = instance.port ?? (await this.scope.listen(instance.listen ? instance : echoServer(instance.name)));
    const name = `${service}-${port}`;
    const { labels, ready = true } = instance;
    if (labels) {
      this.#pending.push({
        apiVersion: 'v1',
        kind: 'Pod',
        metadata: { name, labels },
        spec: { containers: [{ name: 'app', image: 'app' }] },
      });
    }
    this.#pending.push({
      apiVersion: 'discovery.k8s.io/v1',
      kind: 'EndpointSlice',
      metadata: { name, labels: { 'kubernetes.io/service-name': service } },
      addressType: this.source.addressType,
      ports: [{ name: portName, port }],
      endpoints: [
        { addresses: ['127.0.0.1'], conditions: { ready }, ...(labels && { targetRef: { kind: 'Pod', name } }) },
      ],
    });
    return port;
  }

  /** Adds or replaces objects, and waits until the gateway has them. */
  async apply(...given) {
    const stamp = String(++revision);
    const objects = [...this.#pending.splice(0), ...given].map(({ metadata, ...rest }) => ({
      ...rest,
      metadata: { ...metadata, namespace: this.namespace, labels: { ...metadata.labels, stamp } },
    }));
    for (const object of objects) await this.source.put(object);
    const known = ({ kind, metadata }) =>
      this.gateway.objects.get(kind, `${this.namespace}/${metadata.name}`)?.object.metadata;
    await eventually(() => expect(objects.every((object) => known(object)?.labels.stamp === stamp)).toBe(true), 10);
  }

  get(path = '/', headers = {}, options = {}) {
    return send(this.port, path, { ...options, headers: { host: this.host, ...headers } });
  }

  /** Over TLS. `tls` holds options for the handshake. */
  getSecure(path = '/', tls = {}, headers = {}) {
    const createConnection = () => connect({ host: '127.0.0.1', port: this.tlsPort, servername: this.host, ...tls });
    return this.get(path, headers, { agent: undefined, createConnection });
  }

  status = async (...args) => (await this.get(...args)).status;
  /** What the echo server saw. */
  seen = async (...args) => (await this.get(...args)).json();

  /** The name of the echo server that answered, or else the status. */
  who = async (...args) => {
    const answer = await this.get(...args);
    return answer.status === 200 ? answer.json().name : answer.status;
  };

  async spread(count, ...args) {
    return tally(await inParallel(count, 4, () => this.who(...args)));
  }

  /** What the gateway reports of this stage's objects. */
  async mistakes() {
    const { mistakes } = (await send(this.gateway.plane.admin.address.port, '/routes')).json();
    return mistakes
      .filter(({ object }) => object.includes(` ${this.namespace}/`))
      .map(({ field, message }) => `${field}: ${message}`);
  }
}

/** A request handler that keeps its responses open until `release`. */
export function holding(name = 'held') {
  const held = [];
  const handler = (request, response) => held.push(response);
  return Object.assign(handler, {
    held,
    release: () => held.splice(0).forEach((response) => response.end(JSON.stringify({ name }))),
  });
}

/** Runs `work` while `Math.random` steps evenly through `count` values, so that shares come out exactly. */
export async function withEvenDraws(count, work) {
  const { random } = Math;
  let drawn = 0;
  // Only the data plane's draws count: a watch of the API server draws its pauses too.
  const fromDataPlane = () => /[/\\]sidecar[/\\]/.test(new Error().stack);
  Math.random = () => (fromDataPlane() ? ((drawn++ % count) + 0.5) / count : random());
  try {
    return await work();
  } finally {
    Math.random = random;
  }
}
