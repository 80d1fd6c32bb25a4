import { createServer } from 'node:http';
import { reservePort } from '../../cli/demo/reserve-port.js';
import { trimPod } from '../../controller/operator/cluster-objects.js';
import { clusterServices } from '../../controller/operator/cluster-services.js';
import { isStateful, podProgram, podService, podTag } from '../../core/kubernetes/pod-labels.js';
import { LocalMesh } from './in-process.js';

const selects = (selector, { labels }) => Object.entries(selector).every(([name, value]) => labels[name] === value);

/**
 * Pods on loopback addresses of their own, and Services over them, which the controller's own code publishes. Every pod
 * listens on `port` and `secondPort`, and answers with its name, followed by `:second` on the latter.
 */
export class LoopbackCluster {
  pods = [];
  services = [];
  resources = [];
  #lastHost = 0;

  static async start(scope) {
    const cluster = new LoopbackCluster();
    Object.assign(cluster, { scope, mesh: new LocalMesh(scope) });
    cluster.port = await reservePort();
    cluster.secondPort = await reservePort();
    return cluster;
  }

  nextHost() {
    return `127.0.1.${++this.#lastHost}`;
  }

  /** `more` holds what Kubernetes knows of the pod: `ready`, `hostname`, `node`, `endpoint`, `container`, `annotations`. */
  async pod(name, labels, { sidecar = {}, ...more } = {}) {
    const host = this.nextHost();
    const pod = { name, labels, host, ready: true, address: `${host}:${this.port}`, status: 200, seen: [], ...more };
    const servers = ['', ':second'].map((suffix) =>
      createServer((request, response) => {
        pod.seen.push(request.headers);
        response.writeHead(pod.status).end(name + suffix);
      }),
    );
    await this.scope.listen(servers[0], this.port, host);
    await this.scope.listen(servers[1], this.secondPort, host);
    pod.die = () => servers.forEach((server) => server.close().closeAllConnections());
    if (sidecar) {
      pod.proxy = await this.mesh.sidecar({
        service: podService(labels),
        tag: podTag(labels),
        program: podProgram(labels),
        stateful: isStateful(labels, {}),
        pod: name,
        node: more.node,
        host,
        app: this.port,
        ...sidecar,
      });
    }
    this.pods.push(pod);
    return pod;
  }

  /** A Service whose port `port` leads to the same port of its pods. Nothing listens at its cluster IP. */
  service(name, selector, spec = {}) {
    const clusterIP = this.nextHost();
    const ports = [{ name: 'http', port: this.port }];
    const service = {
      metadata: { name, namespace: 'default' },
      spec: { selector, clusterIPs: [clusterIP], ports, ...spec },
    };
    this.services.push(service);
    return { address: `${clusterIP}:${this.port}`, host: clusterIP };
  }

  /** Adds `resources`, and brings every sidecar up to date with them and with the pods and Services. */
  async publish(...resources) {
    this.resources.push(...resources);
    await this.mesh.setResources(...this.resources);
    const store = await this.mesh.store();
    const pods = new Map(this.pods.map((pod) => [pod.name, trimPod(this.#podObject(pod))]));
    const state = {
      services: this.services,
      slices: this.services.map((service) => this.#sliceOf(service)),
      pod: (_, name) => pods.get(name),
    };
    const published = clusterServices(state, await store.read('resources'));
    // A name that is new in each version of the document shows which version a sidecar has.
    const marker = {
      namespace: 'default',
      name: `version-${this.nextHost().split('.')[3]}`,
      clusterIPs: [],
      endpoints: [],
    };
    await store.update('services', () => [...published, { ...marker, ports: [{ name: '', port: 80 }] }]);
    await this.mesh.until((catalog) => catalog.resolve(`${marker.name}.default`));
  }

  #podObject({ name, labels, host, otherHost, proxy, annotations, container = {} }) {
    const injected = proxy && { 'lanemesh.io/sidecar-ports': String(this.port) };
    return {
      metadata: { name, namespace: 'default', labels, annotations: { ...annotations, ...injected } },
      spec: { containers: [container] },
      status: { podIPs: [host, otherHost].filter(Boolean).map((ip) => ({ ip })) },
    };
  }

  #sliceOf({ metadata, spec }) {
    const endpoints = this.pods
      .filter((pod) => selects(spec.selector, pod))
      .map(({ name, host, ready, hostname, node, endpoint }) => ({
        addresses: [host],
        conditions: { ready: ready || spec.publishNotReadyAddresses === true },
        targetRef: { name },
        hostname,
        nodeName: node,
        ...endpoint,
      }));
    return {
      metadata: { ...metadata, labels: { 'kubernetes.io/service-name': metadata.name } },
      addressType: 'IPv4',
      ports: spec.ports.map(({ name, port, targetPort = port }) => ({ name, port: targetPort })),
      endpoints,
    };
  }
}
