import { probePath } from '../core/probe.js';
import type { Probe, Probes } from '../core/probe.js';
import { PORTS } from './plan.js';
import type { Plan } from './plan.js';
import { lastingContainers, portNumber } from './pod.js';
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

/**
 * Points the application's probes at the sidecar's admin port, and returns what the sidecar is to do for each. Left as
 * they are, a TCP probe would find the sidecar's listener, and an entry would hand an HTTP probe to another instance.
 */
export function relayProbes(plan: Plan, spec: PodSpec): Probes {
  const probes: Probes = {};
  const relay = (name: string, action: Action, probe: Probe) => {
    probes[name] = probe;
    delete action.tcpSocket;
    delete action.grpc;
    action.httpGet = { path: probePath(name), port: PORTS.admin, scheme: 'HTTP' };
  };

  for (const container of lastingContainers(spec)) {
    for (const kind of ['startup', 'readiness', 'liveness'] as const) {
      const given = container[`${kind}Probe`];
      const probe = given && probeOf(given, container, given.timeoutSeconds || 1);
      if (probe && kind === 'readiness') {
        probe.readiness = {
          successThreshold: given.successThreshold || 1,
          failureThreshold: given.failureThreshold || 3,
        };
      }
      if (probe) relay(`${container.name}/${kind}`, given, probe);
      else if (given && kind === 'readiness' && plan.httpPorts.length > 0) {
        plan.warn(
          `the sidecar cannot see ${container.name}'s readiness probe, so only calls through a Service wait for it`,
        );
      }
    }
    for (const kind of ['postStart', 'preStop'] as const) {
      const given = container.lifecycle?.[kind];
      const probe = given?.httpGet && probeOf(given, container, spec.terminationGracePeriodSeconds || 30);
      if (probe && plan.captures && plan.httpPorts.includes(probe.port)) {
        relay(`${container.name}/${kind}`, given, probe);
      }
    }
  }
  return probes;
}
