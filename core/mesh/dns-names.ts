// The names that Kubernetes gives to Services and pods, as a caller's resolver would complete them.

/** `name.namespace`, or that with `.svc` and any cluster domain. */
const SERVICE_NAME = /^([^.]+)\.([^.]+)(?:\.svc(?:\..+)?)?$/;
/** `hostname.service`, or that with a namespace, `.svc` and any cluster domain. */
const POD_NAME = /^([^.]+)\.([^.]+)(?:\.([^.]+)(?:\.svc(?:\..+)?)?)?$/;
/** `10-0-0-7.namespace.pod`, with any cluster domain. */
const DASHED_NAME = /^([\da-f-]+)\.[^.]+\.pod(?:\..+)?$/;

export function qualifiedService(host: string): { namespace: string; name: string } | undefined {
  const [, name, namespace] = SERVICE_NAME.exec(host) ?? [];
  return name && namespace ? { namespace, name } : undefined;
}

export function podUnderService(
  host: string,
  callersNamespace: string,
): { namespace: string; service: string; hostname: string } | undefined {
  const [, hostname, service, namespace = callersNamespace] = POD_NAME.exec(host) ?? [];
  return hostname && service ? { namespace, service, hostname } : undefined;
}

/** The address that a label such as `10-0-0-7` or `fd00--7` spells. */
export function undashed(label: string): string {
  return label.replaceAll('-', /^\d+(?:-\d+){3}$/.test(label) ? '.' : ':');
}

/** The address in a name such as `10-0-0-7.shop.pod.cluster.local`. */
export function addressInName(host: string): string | undefined {
  const label = DASHED_NAME.exec(host)?.[1];
  return label === undefined ? undefined : undashed(label);
}
