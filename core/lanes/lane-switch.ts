// A lane that is switched off is stored as a disabled one, which proxies of every release understand. A mark beside it
// tells whoever writes the lane again to keep it so.
import type { Lane, Resource } from './resources.js';

/** The lane as its manifest has it. */
export function asWritten(lane: Lane): Lane {
  const { switchedOff, ...metadata } = lane.metadata;
  return switchedOff ? { ...lane, metadata, spec: { ...lane.spec, enabled: switchedOff.enabled } } : lane;
}

/** `at` is the time, in ISO 8601. */
export function switchedOff(lane: Lane, at: string): Lane {
  const { metadata, spec } = asWritten(lane);
  return {
    ...lane,
    metadata: { ...metadata, switchedOff: { at, enabled: spec.enabled } },
    spec: { ...spec, enabled: false },
  };
}

/** When a stored resource was switched off, if it is a lane that is. */
export function switchedOffAt(stored: Resource | undefined): string | undefined {
  return stored?.kind === 'Lane' ? stored.metadata.switchedOff?.at : undefined;
}

/** What to store for a new version of a resource that was switched off at this time, or was not. */
export function keepingSwitch(next: Resource, at: string | undefined): Resource {
  return next.kind === 'Lane' && at !== undefined ? switchedOff(next, at) : next;
}

/** It follows the words "lane NAME". */
export function describeSwitch({ metadata: { name, namespace } }: Pick<Lane, 'metadata'>, at: string): string {
  return `was switched off at ${at}, and stays off until "lanemesh switch on ${name} -n ${namespace}"`;
}
