import type { Plan } from './plan.js';
import type { Container } from './pod.js';

const entryOf = (container: Container, name: string) => container.env?.findLast((entry) => entry.name === name);

/** Sets each variable that the container does not set itself. */
export function setDefaults(container: Container, variables: Record<string, string>): void {
  for (const [name, value] of Object.entries(variables)) {
    if (entryOf(container, name)) continue;
    container.env ??= [];
    container.env.push({ name, value });
  }
}

/** Whether the variable may or may not get a value from a ConfigMap or a Secret, which the injector does not read. */
function isUncertain(container: Container, name: string): boolean {
  const entry = entryOf(container, name);
  if (!entry) return Boolean(container.envFrom?.length);
  return Object.values(entry.valueFrom ?? {}).some((source) => source.optional);
}

function append(container: Container, name: string, options: string): void {
  const entry = entryOf(container, name);
  if (!entry) {
    setDefaults(container, { [name]: options });
  } else if (entry.valueFrom) {
    // Kubernetes fills in a variable that comes earlier in the list.
    entry.name = `ORIGINAL_${name}`;
    container.env!.splice(container.env!.indexOf(entry) + 1, 0, { name, value: `$(${entry.name}) ${options}` });
  } else {
    entry.value = `${entry.value ?? ''} ${options}`.trim();
  }
}

export function appendJavaOptions(container: Container, options: string[]): void {
  // The JVM reads both, so the second serves where setting the first could hide the application's own.
  append(
    container,
    isUncertain(container, 'JAVA_TOOL_OPTIONS') ? '_JAVA_OPTIONS' : 'JAVA_TOOL_OPTIONS',
    options.join(' '),
  );
}

export function appendNodeOptions(container: Container, options: string, plan: Plan): void {
  if (isUncertain(container, 'NODE_OPTIONS')) {
    plan.warn(`${container.name} loses any NODE_OPTIONS from envFrom or an optional key; set it under env to keep it`);
    container.env &&= container.env.filter(({ name }) => name !== 'NODE_OPTIONS');
  }
  append(container, 'NODE_OPTIONS', options);
}
