import type { Instance } from './store.js';

const isAbsentOrListOf = (type: 'string' | 'number', list: unknown) =>
  list === undefined || (Array.isArray(list) && list.every((item) => typeof item === type));

function isSidecar(value: unknown): boolean {
  const { otherHosts, otherPorts, instancePaths, program } = (value ?? {}) as Record<string, unknown>;
  return (
    isAbsentOrListOf('string', otherHosts) &&
    isAbsentOrListOf('number', otherPorts) &&
    isAbsentOrListOf('string', instancePaths) &&
    isAbsentOrListOf('string', Object.values(program ?? {}))
  );
}

/** Whether what was read from outside has the fields that routing depends on. */
export function isInstance(value: unknown): value is Instance {
  const { namespace, service, host, port, tag, weight, healthy, sidecar } = (value ?? {}) as Record<string, unknown>;
  return (
    [namespace, service, host, tag].every((text) => typeof text === 'string') &&
    typeof port === 'number' &&
    Number.isInteger(port) &&
    port > 0 &&
    port <= 65535 &&
    typeof weight === 'number' &&
    weight >= 0 &&
    typeof healthy === 'boolean' &&
    isSidecar(sidecar)
  );
}
