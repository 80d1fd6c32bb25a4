import type { Probes } from '../core/probe.js';
import { PREFIX } from './annotations.js';
import { flagsOf, ownContainer } from './own-container.js';
import { PROXY_UID } from './plan.js';
import type { Plan } from './plan.js';
import { fromField } from './pod.js';
import type { Container, PodSpec } from './pod.js';

/** No image is likely to run under it. Many run as 1337:1337, and a pod's spec does not show that. */
const PROXY_GID = 51337;

/** Traffic bypasses capture only with the sidecar's user and group together, so the group is one that nobody has. */
export function proxyGid(spec: PodSpec): number {
  const holders = [spec, ...spec.containers, ...(spec.initContainers ?? [])];
  const taken = new Set(holders.map(({ securityContext }) => securityContext?.runAsGroup));
  let gid = PROXY_GID;
  while (taken.has(gid)) gid++;
  return gid;
}

/** A pod that serves HTTP on a database's port is likely to call its peers there, so it keeps that port captured. */
function uncapturedOutboundPorts(plan: Plan): number[] {
  const { 'exclude-outbound-ports': excluded = [], 'database-ports': databases = [] } = plan.annotations;
  for (const port of databases.filter((each) => plan.httpPorts.includes(each))) {
    plan.warn(
      `port ${port} carries HTTP, but calls to it are outside lanes unless the caller's ${PREFIX}database-ports leaves it out`,
    );
  }
  return [...new Set([...excluded, ...databases.filter((port) => !plan.httpPorts.includes(port))])];
}

/** The init container that installs the redirect rules. */
export function captureContainer(plan: Plan, spec: PodSpec, probes: Probes): Container {
  const { annotations } = plan;
  const probePorts = Object.values(probes).flatMap(({ alias, port }) => (alias ? [`${alias}=${port}`] : []));
  const probeSources = ['$(NODE_IP)', ...(annotations['probe-sources'] ?? [])];
  const container = ownContainer('lanemesh-capture', plan, spec);
  return {
    ...container,
    args: [
      'capture',
      ...flagsOf({
        'proxy-uid': PROXY_UID,
        'proxy-gid': plan.proxyGid,
        // A database or a broker then sees its clients' own addresses, and keeps them when the sidecar restarts.
        'only-inbound-ports': plan.httpPorts.join() || 'none',
        'exclude-inbound-ports': annotations['exclude-inbound-ports'],
        'exclude-outbound-ports': uncapturedOutboundPorts(plan),
        'exclude-outbound-cidrs': annotations['exclude-outbound-cidrs'],
        'probe-ports': probePorts,
        'probe-sources': probePorts.length > 0 ? probeSources : undefined,
      }),
    ],
    env: [fromField('NODE_IP', 'status.hostIP')],
    securityContext: {
      ...container.securityContext,
      runAsUser: 0,
      runAsGroup: 0,
      runAsNonRoot: false,
      capabilities: { drop: ['ALL'], add: ['NET_ADMIN', 'NET_RAW'] },
    },
  };
}
