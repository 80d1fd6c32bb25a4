import type { Instance } from './store.js';

/** Whether what was read from outside has the fields that routing depends on. */
export function isInstance(value: unknown): value is Instance {
  const { namespace, service, host, port, tag, weight, healthy } = (value ?? {}) as Record<string, unknown>;
  return (
    [namespace, service, host, tag].every((text) => typeof text === 'string') &&
    typeof port === 'number' &&
    Number.isInteger(port) &&
    port > 0 &&
    port <= 65535 &&
    typeof weight === 'number' &&
    weight >= 0 &&
    typeof healthy === 'boolean'
  );
}
