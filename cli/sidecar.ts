import { MSE_TAG_VARIABLE, settleTag, TAG_PROPERTY, tagInJavaOptions } from '../core/lanes/tag-claims.js';
import type { SettledTag } from '../core/lanes/tag-claims.js';
import { BASE, TAG_PATTERN } from '../core/lanes/tag.js';
import { log } from '../core/log.js';
import { parseInstancePath } from '../core/mesh/instance-paths.js';
import { parseProbes } from '../core/probe.js';
import type { Program } from '../core/store/store.js';
import { UserError } from '../core/user-error.js';
import { Sidecar } from '../sidecar/workload/sidecar.js';
import { keepHeapSmall } from '../sidecar/proxy/heap.js';
import { defineCommand, untilStopped } from './command.js';
import { dataPlaneFlags, dataPlaneOptions } from './data-plane-flags.js';
import { address, duration, number, optional, required, text, toggle } from './flags.js';
import type { ValueType } from './flags.js';
import { list, port } from './list-flags.js';

function label(value: string, given: string): string {
  if (TAG_PATTERN.test(given)) return given;
  throw new Error(
    `"${given}" is not a ${value}: use up to 63 letters, digits, "-", "_" and ".", starting and ending with a letter or digit`,
  );
}

export const serviceName: ValueType<string> = { value: 'NAME', parse: (given) => label('service name', given) };
export const tagName: ValueType<string> = {
  value: 'TAG',
  parse: (given) => (given === '' || given === BASE ? '' : label('tag', given)),
};

/** A sidecar is often started from the same environment as its JVM, where MSE's ways of giving a tag may be. */
function ownTag(given: string | undefined): SettledTag {
  const { env } = process;
  const javaOptions = ['JAVA_TOOL_OPTIONS', 'JAVA_OPTS', 'JDK_JAVA_OPTIONS'].flatMap((name) => env[name] ?? []);
  const settled = settleTag([
    { source: '--tag', tag: given === '' ? BASE : given },
    { source: MSE_TAG_VARIABLE, tag: env[MSE_TAG_VARIABLE] },
    { source: TAG_PROPERTY, tag: tagInJavaOptions(javaOptions) },
  ]);
  if (settled.tag !== '' && !TAG_PATTERN.test(settled.tag)) {
    throw new UserError(`${MSE_TAG_VARIABLE} or ${TAG_PROPERTY} gives "${settled.tag}", which is not a tag`);
  }
  if (settled.conflict) log.warn(`the tag is ${settled.tag}, but ${settled.conflict}`);
  return settled;
}

function parseProgram(given: string): Program {
  const [component, release, ...rest] = given.split('/');
  if (rest.length > 0) throw new Error(`"${given}" is not COMPONENT/RELEASE`);
  return {
    ...(component && { component: label('component', component) }),
    ...(release && { release: label('release', release) }),
  };
}

export const command = defineCommand({
  flags: {
    service: required(serviceName, "the application's service name"),
    tag: optional(tagName, "the instance's tag; without one it is MSE_ALICLOUD_SERVICE_TAG, or else base"),
    'tag-conflict': optional(text('TEXT'), 'what two places say of the tag, for the doctor; the injector writes it'),
    app: optional(address, 'where the application listens; with --capture, leave it out if it serves no HTTP'),
    capture: toggle('take the connections that the rules of lanemesh capture redirect'),
    'http-ports': list(port, "with --capture, the application's other ports that carry HTTP or gRPC"),
    inbound: required(address, 'where requests for the application arrive', { default: '0.0.0.0:15006' }),
    outbound: required(address, "the proxy for the application's own calls; loopback only", {
      default: '127.0.0.1:15001',
    }),
    advertise: optional(text('HOST'), "the address to register, when it is not the inbound listener's"),
    'register-as': optional(serviceName, 'also register in Nacos under this name, where Spring clients find it'),
    weight: required(number(0, 10_000), "the instance's share of requests, relative to others with its tag", {
      default: '1',
    }),
    warmup: required(duration, 'how long a new instance takes to reach its full weight', { default: '0s' }),
    'instance-paths': list(
      { value: 'PATH', parse: parseInstancePath },
      'more paths that ask about this one process, and so never go to another; end a prefix with /',
    ),
    stateful: toggle("no other instance answers for this one's address, as in a StatefulSet"),
    program: optional(
      { value: 'COMPONENT/RELEASE', parse: parseProgram },
      'tells this program from others that share --service; either part may be empty',
    ),
    pod: optional(text('NAME'), 'the Kubernetes pod that it runs in'),
    node: optional(text('NAME'), "that pod's node, for Services that prefer or require one"),
    probes: optional({ value: 'JSON', parse: parseProbes }, "the application's probes, as the injector writes them"),
    'pod-label': optional(
      text('VALUE'),
      "the pod's label lanemesh.io/sidecar; when it is empty, nothing is registered",
    ),
    'secrets-dir': optional(text('DIR'), 'the Secrets that Plugins may read, as DIR/NAME/KEY'),
    ...dataPlaneFlags({ admin: '127.0.0.1:15020', idleTimeout: '1h' }),
  },
  async run(flags) {
    const { tag, conflict } = ownTag(flags.tag);
    const { service, app, inbound, outbound, advertise, weight } = flags;
    if (!flags.capture && !flags.probes && !app) {
      throw new UserError('--app is required (where the application listens)');
    }
    if (!flags.capture && flags['http-ports'].length > 0) throw new UserError('--http-ports needs --capture');
    const unlisted = flags['pod-label'] === '';
    if (unlisted) log.warn('the pod has lost its label lanemesh.io/sidecar, as a copy does, so it is not registered');
    const options = await dataPlaneOptions(flags);
    keepHeapSmall();
    const sidecar = await Sidecar.start({
      ...options,
      service,
      tag,
      tagConflict: conflict ?? flags['tag-conflict'],
      app,
      inbound,
      outbound,
      advertise,
      weight,
      capture: flags.capture ? { httpPorts: flags['http-ports'] } : undefined,
      warmupMs: flags.warmup,
      probes: flags.probes,
      unlisted,
      instancePaths: flags['instance-paths'],
      stateful: flags.stateful,
      program: flags.program,
      pod: flags.pod,
      node: flags.node,
      stateDir: flags['state-dir'],
      registerAs: flags['register-as'],
    });
    await untilStopped();
    await sidecar.stop();
  },
});
