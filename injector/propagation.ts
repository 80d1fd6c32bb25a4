import { TAG_LABEL } from '../core/kubernetes/pod-labels.js';
import { UserError } from '../core/user-error.js';
import { PREFIX } from './annotations.js';
import { appendJavaOptions, appendNodeOptions, setDefaults } from './application-env.js';
import { ownContainer } from './own-container.js';
import { IMAGE, isNew, PORTS } from './plan.js';
import type { Plan } from './plan.js';
import { literal, withNamed } from './pod.js';
import type { Container, PodSpec } from './pod.js';

const AGENT_DIR = '/lanemesh';
const AGENT_FILES = { java: 'opentelemetry-javaagent.jar', node: 'register.mjs' };
const NACOS_TAG = `spring.cloud.nacos.discovery.metadata.${TAG_LABEL}`;

function chosenContainers({ annotations }: Plan, { containers }: PodSpec): Container[] {
  const names = annotations.containers;
  const missing = names?.find((name) => !containers.some((container) => container.name === name));
  if (missing) throw new UserError(`${PREFIX}containers: the pod has no container "${missing}"`);
  return containers.filter(({ name }) => names?.includes(name) ?? true);
}

/** Two copies of the agent in one JVM would each start a trace. */
function hasJavaAgent({ env, command, args }: Container): boolean {
  const texts = [...(env ?? []).map(({ value }) => value), ...(command ?? []), ...(args ?? [])];
  return texts.some((text) => /-javaagent:\S*(?:opentelemetry|otel)/i.test(text ?? ''));
}

function quietenJavaAgent(container: Container, { settings: { otlpEndpoint }, service }: Plan): void {
  // An application that says where its telemetry goes keeps the agent's own defaults.
  if (container.env?.some(({ name }) => name.startsWith('OTEL_EXPORTER_'))) return;
  // Otherwise the agent would log failures to reach a collector on localhost for ever.
  setDefaults(container, {
    ...(otlpEndpoint
      ? { OTEL_EXPORTER_OTLP_ENDPOINT: literal(otlpEndpoint), OTEL_SERVICE_NAME: service }
      : { OTEL_TRACES_EXPORTER: 'none' }),
    OTEL_METRICS_EXPORTER: 'none',
    OTEL_LOGS_EXPORTER: 'none',
  });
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
  const file = propagate === 'none' ? '' : AGENT_FILES[propagate];

  for (const container of chosenContainers(plan, spec)) {
    if (!isNew(container, plan.earlier)) continue;
    if (!captures) useAsProxy(container, plan);
    if (file) container.volumeMounts = withNamed(container.volumeMounts, { ...mount, readOnly: true });
    if (propagate === 'node') appendNodeOptions(container, `--import=${AGENT_DIR}/${file}`, plan);
    // Without it, a tagged pod's Kafka consumer would take base's messages.
    if (tag) setDefaults(container, { LANEMESH_TAG: tag });
    if (propagate === 'none' && tag) setDefaults(container, { [NACOS_TAG]: tag });
    if (propagate !== 'java') continue;

    const needsAgent = !hasJavaAgent(container);
    const options = [
      ...(needsAgent ? [`-javaagent:${AGENT_DIR}/${file}`] : []),
      ...(tag ? [`-D${TAG_LABEL}=${tag}`, `-D${NACOS_TAG}=${tag}`] : []),
      ...(captures ? [] : ['-Dhttp.proxyHost=127.0.0.1', `-Dhttp.proxyPort=${PORTS.outbound}`]),
    ];
    if (options.length > 0) appendJavaOptions(container, options);
    if (needsAgent) quietenJavaAgent(container, plan);
  }

  if (!file) return [];
  spec.volumes = withNamed(spec.volumes, { name: mount.name, emptyDir: {} });
  const command = ['cp', '-f', `${IMAGE.agents}/${file}`, AGENT_DIR];
  return [{ ...ownContainer('lanemesh-agent', plan, spec), command, volumeMounts: [mount] }];
}
