import { HTTP_PORTS_ANNOTATION, httpPorts, isDubbos } from '../core/kubernetes/http-ports.js';
import { UserError } from '../core/user-error.js';
import type { Annotations } from './annotations.js';
import { isNew, PORTS } from './plan.js';
import type { EarlierInjection } from './plan.js';
import { lastingContainers, portNumber } from './pod.js';
import type { Container, PodSpec } from './pod.js';

/** Declaring a port is optional, and a probe gives one away. */
function probedPorts({ readinessProbe, livenessProbe, startupProbe }: Container): NonNullable<Container['ports']> {
  return [readinessProbe, livenessProbe, startupProbe].flatMap((probe) => {
    const containerPort = portNumber((probe?.httpGet ?? probe?.grpc ?? probe?.tcpSocket)?.port ?? '', []);
    return containerPort ? [{ containerPort, name: probe?.httpGet?.scheme === 'HTTPS' ? 'https' : undefined }] : [];
  });
}

export function declaresDubboPort(spec: PodSpec): boolean {
  const declared = lastingContainers(spec).flatMap(({ ports }) => ports ?? []);
  return declared.some(({ name, containerPort }) => isDubbos({ names: [name], numbers: [containerPort] }));
}

/** The ports that the sidecar reads as HTTP. */
export function podHttpPorts(spec: PodSpec, annotations: Annotations, earlier?: EarlierInjection): number[] {
  const containers = lastingContainers(spec);
  const declared = containers.flatMap(({ ports }) => ports ?? []);
  const clash = declared.find(({ containerPort }) => Object.values(PORTS).includes(containerPort));
  if (clash) throw new UserError(`the pod uses port ${clash.containerPort}, which the sidecar needs`);

  const given = annotations['http-ports']?.map((item) => {
    const port = portNumber(item, containers);
    if (port) return port;
    throw new UserError(
      `${HTTP_PORTS_ANNOTATION}: "${item}" is not a port number, or the name of one of the pod's ports`,
    );
  });
  const excluded = annotations['exclude-inbound-ports'] ?? [];
  // An earlier injection has changed the ports of the probes that it saw.
  const probed = containers.filter((container) => isNew(container, earlier)).flatMap(probedPorts);
  const candidates = (declared.length > 0 ? declared : probed).filter(
    ({ containerPort }) => !excluded.includes(containerPort),
  );
  const guessed = httpPorts(candidates, ({ name, containerPort, protocol }) => ({
    names: [name],
    numbers: [containerPort],
    protocol,
  }));
  const chosen = given ?? guessed.map(({ containerPort }) => containerPort);
  return [...new Set([...(earlier?.httpPorts ?? []), ...chosen])];
}
