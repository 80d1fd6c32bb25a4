import type { Pod } from './pod.js';
import { allContainers } from './pod.js';

interface Agent {
  name: string;
  /** In a `-javaagent` option. */
  jar: RegExp;
  /** The init container with which its own webhook brings it. */
  initContainer: RegExp;
}

const MSE: Agent = {
  name: "MSE's or ARMS's",
  jar: /aliyun-?java-?agent|arms-?(?:agent|bootstrap)|one-?java-?agent|oneagent\/one/i,
  initContainer: /^(?:one-pilot-initcontainer|arms-init-container)$/,
};
const TRACERS: Agent[] = [
  { name: "SkyWalking's", jar: /skywalking/i, initContainer: /skywalking/ },
  { name: "Datadog's", jar: /dd-java-agent|datadog/i, initContainer: /^datadog-(?:lib-java-init|init-apm-inject)$/ },
];

function has({ spec }: Pod, { jar, initContainer }: Agent): boolean {
  const texts = allContainers(spec).flatMap(({ env = [], command = [], args = [] }) => [
    ...env.flatMap(({ value }) => value ?? []),
    ...command,
    ...args,
  ]);
  const jars = texts.flatMap((text) => text.match(/-javaagent:\S+/g) ?? []);
  return (
    jars.some((path) => jar.test(path)) || (spec.initContainers ?? []).some(({ name }) => initContainer.test(name))
  );
}

/** What to say of other vendors' Java agents in a pod. `askedForMse` covers an agent that MSE's webhook has yet to add. */
export function otherAgentWarnings(pod: Pod, { addsAgent, askedForMse }: { addsAgent: boolean; askedForMse: boolean }) {
  const warnings = TRACERS.filter((agent) => addsAgent && has(pod, agent)).map(
    ({ name }) =>
      `the pod has ${name} Java agent, which may clash with OpenTelemetry's; to carry the lane by its trace id alone, set lanemesh.io/propagate: none`,
  );
  if (askedForMse || has(pod, MSE)) {
    warnings.push(
      `the pod has ${MSE.name} Java agent, so two sets of rules may route its calls; set msePilotAutoEnable: 'off'`,
    );
  }
  return warnings;
}
