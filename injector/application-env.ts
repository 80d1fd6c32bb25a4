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

/** Gives a variable a value made from the one that it has, which is empty when the container does not set it. */
function rewrite(container: Container, name: string, valueFor: (own: string) => string): void {
  const entry = entryOf(container, name);
  if (!entry) {
    setDefaults(container, { [name]: valueFor('') });
  } else if (entry.valueFrom) {
    // Kubernetes fills in a variable that comes earlier in the list.
    entry.name = `ORIGINAL_${name}`;
    container.env!.splice(container.env!.indexOf(entry) + 1, 0, { name, value: valueFor(`$(${entry.name})`) });
  } else {
    entry.value = valueFor(entry.value ?? '');
  }
}

function append(container: Container, name: string, options: string): void {
  rewrite(container, name, (own) => `${own} ${options}`.trim());
}

/**
 * Puts `first` before all of the JVM's options, and `others` after the variable's own. It does nothing, and gives
 * false, unless the container's spec sets `JAVA_TOOL_OPTIONS`: setting it would hide one from the image or `envFrom`.
 */
export function surroundJavaOptions(container: Container, first: string, others: string[]): boolean {
  const name = 'JAVA_TOOL_OPTIONS';
  if (!entryOf(container, name) || isUncertain(container, name)) return false;
  rewrite(container, name, (own) => [first, own, ...others].join(' ').trim());
  return true;
}

/** The JVM reads these after `JAVA_TOOL_OPTIONS` and its command line. */
export function appendLateJavaOptions(container: Container, options: string[]): void {
  append(container, '_JAVA_OPTIONS', options.join(' '));
}

export function addJavaExtension(container: Container, jar: string): void {
  const name = 'OTEL_JAVAAGENT_EXTENSIONS';
  // Kubernetes fills this in from `envFrom`. Where it cannot, the agent skips what is left, as a file that is not there.
  const fromElsewhere = container.envFrom?.length ? `$(${name})` : '';
  rewrite(container, name, (own) => [own || fromElsewhere, jar].filter((item) => item !== '').join());
}

export function appendNodeOptions(container: Container, options: string, plan: Plan): void {
  if (isUncertain(container, 'NODE_OPTIONS')) {
    plan.warn(`${container.name} loses any NODE_OPTIONS from envFrom or an optional key; set it under env to keep it`);
    container.env &&= container.env.filter(({ name }) => name !== 'NODE_OPTIONS');
  }
  append(container, 'NODE_OPTIONS', options);
}
