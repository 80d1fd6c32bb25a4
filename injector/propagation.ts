import { TAG_LABEL } from '../core/kubernetes/pod-labels.js';
import { UserError } from '../core/user-error.js';
import { PREFIX } from './annotations.js';
import {
  addJavaExtension,
  appendLateJavaOptions,
  appendNodeOptions,
  setDefaults,
  surroundJavaOptions,
} from './application-env.js';
import { ownContainer } from './own-container.js';
import { IMAGE, isNew, PORTS } from './plan.js';
import type { Plan } from './plan.js';
import { literal, withNamed } from './pod.js';
import type { Container, PodSpec } from './pod.js';

const AGENT_DIR = '/lanemesh';
const AGENT_FILES = {
  java: ['lanemesh-agent.jar', 'lanemesh-extension.jar', 'opentelemetry-javaagent.jar'],
  node: ['register.mjs'],
  none: [],
};
const LAUNCHER = `-javaagent:${AGENT_DIR}/lanemesh-agent.jar`;
const NACOS_TAG = `spring.cloud.nacos.discovery.metadata.${TAG_LABEL}`;

function chosenContainers({ annotations }: Plan, { containers }: PodSpec): Container[] {
  const names = annotations.containers;
  const missing = names?.find((name) => !containers.some((container) => container.name === name));
  if (missing) throw new UserError(`${PREFIX}containers: the pod has no container "${missing}"`);
  return containers.filter(({ name }) => names?.includes(name) ?? true);
}

/** The launcher decides, inside the JVM, whether the application has an OpenTelemetry agent and settings of its own. */
function addJavaAgent(container: Container, { tag, service, captures, settings: { otlpEndpoint } }: Plan): void {
  const options: string[] = [];
  if (tag) options.push(`-D${TAG_LABEL}=${tag}`, `-D${NACOS_TAG}=${tag}`);
  if (!captures) options.push(`-Dlanemesh.proxy.port=${PORTS.outbound}`);
  if (otlpEndpoint) {
    options.push(`-Dlanemesh.tracing.endpoint=${literal(otlpEndpoint)}`, `-Dlanemesh.service=${service}`);
  }
  if (surroundJavaOptions(container, LAUNCHER, options)) return;
  appendLateJavaOptions(container, [LAUNCHER, ...options]);
  // An agent of the application's own starts before the launcher here, and must find the extension by itself.
  addJavaExtension(container, `${AGENT_DIR}/lanemesh-extension.jar`);
}

/** The OpenTelemetry operator may have added its agent since the webhook was first called. */
function putLauncherFirst(container: Container): void {
  const holders = container.env?.filter(({ value }) => value?.includes(LAUNCHER)).map(({ name }) => name) ?? [];
  if (holders.length > 0 && !holders.includes('JAVA_TOOL_OPTIONS')) surroundJavaOptions(container, LAUNCHER, []);
}

function useAsProxy(container: Container, plan: Plan): void {
  if (container.env?.some(({ name }) => name.toLowerCase() === 'http_proxy')) {
    plan.warn(`${container.name} has an HTTP proxy of its own, so its calls do not pass the sidecar`);
    return;
  }
  const url = `http://127.0.0.1:${PORTS.outbound}`;
  setDefaults(container, { HTTP_PROXY: url, http_proxy: url, NODE_USE_ENV_PROXY: '1' });
}

/**
 * Makes the application carry the lane with no change to its code. Returns the init container that copies the agent
 * into the pod, if one is needed.
 */
export function addPropagation(plan: Plan, spec: PodSpec): Container[] {
  const { tag, captures } = plan;
  const { propagate = 'none' } = plan.annotations;
  const mount = { name: 'lanemesh-agent', mountPath: AGENT_DIR };
  const files = AGENT_FILES[propagate];

  for (const container of chosenContainers(plan, spec)) {
    if (!isNew(container, plan.earlier)) {
      putLauncherFirst(container);
      continue;
    }
    if (!captures) useAsProxy(container, plan);
    if (files.length > 0) container.volumeMounts = withNamed(container.volumeMounts, { ...mount, readOnly: true });
    if (propagate === 'node') appendNodeOptions(container, `--import=${AGENT_DIR}/register.mjs`, plan);
    // Without it, a tagged pod's Kafka consumer would take base's messages.
    if (tag) setDefaults(container, { LANEMESH_TAG: tag });
    if (propagate === 'none' && tag) setDefaults(container, { [NACOS_TAG]: tag });
    if (propagate === 'java') addJavaAgent(container, plan);
  }

  if (files.length === 0) return [];
  spec.volumes = withNamed(spec.volumes, { name: mount.name, emptyDir: {} });
  const command = ['cp', '-f', ...files.map((file) => `${IMAGE.agents}/${file}`), AGENT_DIR];
  return [{ ...ownContainer('lanemesh-agent', plan, spec), command, volumeMounts: [mount] }];
}
