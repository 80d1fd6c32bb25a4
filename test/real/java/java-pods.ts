import { writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { expect } from 'vitest';
import { javaAgentFolder } from '../../../scripts/servers/java-agent.js';
import { startNacos } from '../../../scripts/servers/nacos.js';
import { createNetwork } from '../../../scripts/servers/network.js';
import { installCapture, lanemeshBin, startCapturingSidecar } from '../../../scripts/servers/pod.js';
import { LIGHT_JVM } from '../../../scripts/servers/spring.js';
import { eventually } from '../../support/eventually.js';
import { send } from '../../support/http.js';
import { asYaml } from '../../support/mesh.js';
import { admitted } from './admitted.js';

/** Pods on a private network around r-nacos: each has capture, a sidecar, and a JVM with what the injector gives it. */
export class JavaPods {
  static async start(scope) {
    const network = await createNetwork();
    scope.defer(network.close);
    const nacos = await startNacos({ host: network });
    scope.defer(nacos.stop);
    return Object.assign(new JavaPods(), { scope, network, nacos, agents: await javaAgentFolder() });
  }

  get store() {
    return ['--store', `nacos://${this.nacos.address}`];
  }

  startCommand(...args) {
    return this.network.start(process.execPath, [lanemeshBin, ...args, ...this.store]);
  }

  /** Runs a command of Lanemesh on the store, and gives what it printed. */
  async run(...args) {
    const program = this.startCommand(...args);
    expect([0, 1], program.output).toContain(await program.exited);
    return program.stdout;
  }

  apply(...resources) {
    const args = [lanemeshBin, 'apply', '-f', '-', ...this.store];
    return this.network.run(process.execPath, args, { input: asYaml(resources) });
  }

  /** A pod with its sidecar, and no JVM yet. Without `httpPort` it declares no HTTP port. */
  async pod({ service, tag = '', httpPort = undefined }) {
    const host = await this.network.addHost();
    // The injector leaves out the same, on their usual ports.
    const nacosPort = Number(this.nacos.address.split(':')[1]);
    const uncaptured = ['--exclude-outbound-ports', [nacosPort, nacosPort + 1000, 20880].join()];
    await installCapture(host, ['--only-inbound-ports', String(httpPort ?? 'none'), ...uncaptured]);
    const flags = ['--service', service, '--tag', tag, '--advertise', host.ipv4, '--probes', '{}', ...this.store];
    if (httpPort) flags.push('--app', `${host.ipv4}:${httpPort}`);
    const admin = await host.expose(15020, '127.0.0.1');
    const pod = {
      host,
      metrics: async () => (await send(admin, '/metrics')).text,
      sidecar: startCapturingSidecar(host, flags),
      java: (options) => this.#java(host, { service, tag, ...options }),
      /** Waits until the sidecar says this of a hook. */
      hookIs: (hook, value) =>
        eventually(
          async () => expect(await pod.metrics()).toContain(`lanemesh_java_hooks{hook="${hook}"} ${value}`),
          200,
        ),
    };
    await pod.sidecar.printed(/"message":"listening"/);
    return pod;
  }

  /** `args` follow the JVM's options. The other fields are those of `admitted`. */
  async #java(host, { java = 'java', args, ...pod }) {
    const folder = this.scope.folder();
    // A JVM asks DNS for its own name, as a pod's need not.
    writeFileSync(join(folder, 'hosts'), `127.0.0.1 localhost\n${host.ipv4} ${hostname()}\n`);
    const isolation = [`-Duser.home=${folder}`, `-Djava.io.tmpdir=${folder}`, `-Djdk.net.hosts.file=${folder}/hosts`];
    const variables = Object.entries(await admitted(pod));
    const env = Object.fromEntries(
      variables.map(([name, value]) => [name, value.replace(/(?<=^|[:,])\/lanemesh\//g, `${this.agents}/`)]),
    );
    return host.start(java, [...LIGHT_JVM, ...isolation, ...args], { env, cwd: folder });
  }
}
