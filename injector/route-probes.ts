import { probePath } from '../core/probe.js';
import type { Probe, Probes } from '../core/probe.js';
import { isNew, PORTS } from './plan.js';
import type { Plan } from './plan.js';
import { graceSeconds, lastingContainers, portNumber } from './pod.js';
import type { Action, Container, PodSpec } from './pod.js';

/** Undefined for an action that does not reach one of the pod's own ports. */
function probeOf(
  { httpGet, tcpSocket, grpc }: Action,
  container: Container,
  timeoutSeconds: number,
): Probe | undefined {
  const handler = httpGet ?? tcpSocket ?? grpc;
  const port = handler && portNumber(handler.port, [container]);
  if (!port || (httpGet ?? tcpSocket)?.host) return undefined;
  if (grpc) return { type: 'grpc', port, service: grpc.service ?? '', timeoutSeconds };
  if (!httpGet) return { type: 'tcp', port, timeoutSeconds };
  const headers = (httpGet.httpHeaders ?? []).map(({ name, value }): [string, string] => [name, value]);
  return {
    type: httpGet.scheme === 'HTTPS' ? 'https' : 'http',
    port,
    path: httpGet.path ?? '/',
    headers,
    timeoutSeconds,
  };
}

const FIRST_ALIAS = 15100;

function freeAlias(plan: Plan, spec: PodSpec, probes: Probes): number {
  const declared = lastingContainers(spec).flatMap(({ ports }) => ports ?? []);
  const taken = new Set([
    ...plan.httpPorts,
    ...declared.map(({ containerPort }) => containerPort),
    ...Object.values(probes).flatMap(({ port, alias }) => [port, alias]),
  ]);
  let alias = FIRST_ALIAS;
  while (taken.has(alias)) alias++;
  return alias;
}

function relay(name: string, action: Action): void {
  delete action.tcpSocket;
  delete action.grpc;
  action.httpGet = { path: probePath(name), port: PORTS.admin, scheme: 'HTTP' };
}

/**
 * Keeps the application's probes from the sidecar's inbound listener, where a TCP probe would find the sidecar, and a
 * plugin might refuse an HTTP one. Returns them all for the sidecar, relayed or not.
 */
export function routeProbes(plan: Plan, spec: PodSpec): Probes {
  const probes: Probes = { ...plan.earlier?.probes };
  const isCaptured = (port: number) => plan.captures && !plan.annotations['exclude-inbound-ports']?.includes(port);

  for (const container of lastingContainers(spec)) {
    if (!isNew(container, plan.earlier)) continue;
    // These end the container when they fail, so they must not depend on the sidecar.
    for (const kind of ['startup', 'liveness'] as const) {
      const given = container[`${kind}Probe`];
      const probe = given && probeOf(given, container, given.timeoutSeconds || 1);
      if (!probe) continue;
      probes[`${container.name}/${kind}`] = probe;
      if (!isCaptured(probe.port)) continue;
      probe.alias = freeAlias(plan, spec, probes);
      (given.httpGet ?? given.tcpSocket ?? given.grpc)!.port = probe.alias;
    }

    // The sidecar needs this one's verdict, to keep an application that is not ready out of the store.
    const { readinessProbe } = container;
    const readiness = readinessProbe && probeOf(readinessProbe, container, readinessProbe.timeoutSeconds || 1);
    if (readiness) {
      readiness.readiness = {
        successThreshold: readinessProbe.successThreshold || 1,
        failureThreshold: readinessProbe.failureThreshold || 3,
      };
      probes[`${container.name}/readiness`] = readiness;
      relay(`${container.name}/readiness`, readinessProbe);
    } else if (readinessProbe && plan.httpPorts.length > 0) {
      plan.warn(
        `the sidecar cannot see ${container.name}'s readiness probe, so only calls through a Service wait for it`,
      );
    }

    for (const kind of ['postStart', 'preStop'] as const) {
      const given = container.lifecycle?.[kind];
      const hook = given?.httpGet && probeOf(given, container, graceSeconds(spec) || 30);
      if (!hook || !plan.captures || !plan.httpPorts.includes(hook.port)) continue;
      probes[`${container.name}/${kind}`] = hook;
      relay(`${container.name}/${kind}`, given);
    }
  }
  return probes;
}
