import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { prepareContainer } from './kubernetes-container.js';

/** Far more than a probe's own limit, so that a busy machine fails none. */
const PROBE_LIMIT_MS = 30_000;

/** One pod's life, in the order that a kubelet keeps. Liveness probes are made only when a test asks. */
export class RunningPod {
  /** By name. Each has its `spec`, and its `program` once started. */
  containers = {};
  /** Such as `start app` and `exit app 0`, in order. */
  history = [];
  ready = false;
  #ending = false;
  #reported = Promise.resolve();

  constructor(pod, node) {
    this.pod = pod;
    this.node = node;
    this.path = `/api/v1/namespaces/${pod.metadata.namespace}/pods/${pod.metadata.name}`;
    this.started = this.#start().catch((error) => void (this.failure = this.#ending ? undefined : error));
  }

  get output() {
    const logs = Object.values(this.containers).map(
      ({ spec, program }) => `[${spec.name}]\n${program?.output.slice(-3000) ?? ''}`,
    );
    return [`== ${this.pod.metadata.name}: ${this.history.join(', ')} ${this.failure?.stack ?? ''}`, ...logs].join(
      '\n',
    );
  }

  /** Whether a probe or a hook succeeds. It comes from the node, as a kubelet's does. */
  async perform(name, { exec, httpGet, tcpSocket, sleep: pause }) {
    const { spec, start } = this.containers[name];
    if (exec) return (await start(exec.command).exited) === 0;
    if (pause) return sleep(pause.seconds * 1000, true);
    const { port: given } = httpGet ?? tcpSocket;
    const port = spec.ports?.find((each) => each.name === given)?.containerPort ?? given;
    const socket = await this.node.network.connect(port, this.ip).catch(() => undefined);
    if (!socket || tcpSocket) return Boolean(socket?.destroy());
    return new Promise((resolve) => {
      const options = {
        path: httpGet.path,
        createConnection: () => socket,
        signal: AbortSignal.timeout(PROBE_LIMIT_MS),
      };
      get(options, (response) => resolve(response.resume().statusCode < 400)).on('error', () => resolve(false));
      socket.resume();
    }).finally(() => socket.destroy());
  }

  /** For a pod that is being deleted. */
  async terminate() {
    await this.#end();
    await this.node.api.delete(`${this.path}?gracePeriodSeconds=0`).catch(() => undefined);
  }

  async kill() {
    this.#ending = true;
    await this.host?.close();
  }

  async #start() {
    const { network, images, folder: nodeFolder } = this.node;
    const { spec, metadata } = this.pod;
    this.host = await network.addHost();
    this.ip = this.host.ipv4;
    this.pod = { ...this.pod, status: { podIP: this.ip } };
    await this.node.api.create(`${this.path}/binding`, { metadata: { name: metadata.name }, target: { name: 'node' } });
    await this.#report('Pending');

    const folder = join(nodeFolder, metadata.uid);
    const volumes = {};
    for (const volume of spec.volumes ?? []) volumes[volume.name] = await this.#volume(volume, join(folder, 'volumes'));
    const etcFiles = this.node.etcFiles(metadata.namespace);
    const sandbox = { pod: this.pod, host: this.host, folder, volumes, etcFiles, dataOf: this.#dataOf };

    for (const each of [...(spec.initContainers ?? []), ...spec.containers]) {
      const start = await prepareContainer(each, images[each.image], sandbox);
      if (this.#ending) return;
      const main = spec.containers.includes(each);
      const container = (this.containers[each.name] = { spec: each, start, main });
      const exited = this.#run(container, each.restartPolicy ?? (main ? spec.restartPolicy : 'Never'));
      if (!main && !each.restartPolicy) {
        if ((await exited) !== 0) throw new Error(`the init container ${each.name} failed`);
        continue;
      }
      if (each.lifecycle?.postStart && !(await this.perform(each.name, each.lifecycle.postStart))) {
        throw new Error(`the postStart hook of ${each.name} failed`);
      }
      while (!main && each.startupProbe && !this.#ending && !(await this.perform(each.name, each.startupProbe))) {
        await sleep(300);
      }
      void this.#followReadiness(container);
    }
    await this.#report('Running');
    if (spec.restartPolicy === 'Always') return;

    const codes = await Promise.all(spec.containers.map(({ name }) => this.containers[name].program.exited));
    await this.#end();
    await this.#report(codes.every((code) => code === 0) ? 'Succeeded' : 'Failed');
  }

  async #run(container, restartPolicy) {
    for (;;) {
      this.history.push(`start ${container.spec.name}`);
      container.program = container.start();
      const code = await container.program.exited;
      this.history.push(`exit ${container.spec.name} ${code}`);
      if (restartPolicy !== 'Always' || this.#ending) return code;
      await sleep(3000);
      if (this.#ending) return code;
    }
  }

  async #followReadiness(container) {
    const { name, readinessProbe: probe } = container.spec;
    for (let failures = 0; !this.#ending; await sleep(container.ready ? (probe?.periodSeconds ?? 10) * 1000 : 500)) {
      failures = !probe || (await this.perform(name, probe)) ? 0 : failures + 1;
      const ready = failures === 0 || (container.ready && failures < probe.failureThreshold);
      if (ready === container.ready || this.#ending) continue;
      container.ready = ready;
      await this.#report(this.phase);
    }
  }

  /** Every preStop hook runs at once. A native sidecar is signalled only when the other containers have ended. */
  #end() {
    this.#ending = true;
    const all = Object.values(this.containers);
    const graceMs = this.pod.spec.terminationGracePeriodSeconds * 1000;
    const stop = async ({ spec, program, main }) => {
      const timer = setTimeout(() => program.child.kill('SIGKILL'), graceMs);
      if (program.running && spec.lifecycle?.preStop) {
        this.history.push(`preStop ${spec.name} ${await this.perform(spec.name, spec.lifecycle.preStop)}`);
      }
      if (!main) await Promise.all(all.filter((each) => each.main).map((each) => each.program.exited));
      program.child.kill('SIGTERM');
      await program.exited.finally(() => clearTimeout(timer));
    };
    return (this.ended ??= Promise.all(all.map(stop)).then(() => this.kill()));
  }

  #report(phase) {
    this.phase = phase;
    const lasting = Object.values(this.containers).filter(({ main, spec }) => main || spec.restartPolicy);
    this.ready = phase === 'Running' && lasting.every(({ ready }) => ready);
    const conditions = [{ type: 'Ready', status: this.ready ? 'True' : 'False' }];
    const status = { phase, podIP: this.ip, podIPs: [{ ip: this.ip }], conditions };
    const send = () =>
      this.node.api.patchStatus(this.path, status).catch(() => (this.#ending ? undefined : sleep(500).then(send)));
    return (this.#reported = this.#reported.then(send));
  }

  #dataOf = async (plural, name) => {
    const { data = {} } = await this.node.api.get(
      `/api/v1/namespaces/${this.pod.metadata.namespace}/${plural}/${name}`,
    );
    const decode = (value) => (plural === 'secrets' ? Buffer.from(value, 'base64').toString() : value);
    return Object.fromEntries(Object.entries(data).map(([key, value]) => [key, decode(value)]));
  };

  async #volume({ name, configMap, secret, projected }, parent) {
    const { api, cluster } = this.node;
    const { namespace } = this.pod.metadata;
    let files = {};
    if (configMap) files = await this.#dataOf('configmaps', configMap.name);
    if (secret) files = await this.#dataOf('secrets', secret.secretName);
    if (projected) {
      const account = `/api/v1/namespaces/${namespace}/serviceaccounts/${this.pod.spec.serviceAccountName}`;
      const { status } = await api.create(`${account}/token`, { spec: {} });
      files = { token: status.token, namespace, 'ca.crt': readFileSync(cluster.caFile) };
    }
    const folder = join(parent, name);
    mkdirSync(folder, { recursive: true });
    chmodSync(folder, 0o777);
    for (const [file, content] of Object.entries(files)) writeFileSync(join(folder, file), content, { mode: 0o644 });
    return folder;
  }
}
