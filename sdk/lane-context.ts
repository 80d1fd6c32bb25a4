import { context, createContextKey, propagation } from '@opentelemetry/api';
import { AsyncLocalStorage } from 'node:async_hooks';
import type { EventEmitter } from 'node:events';
import { TAG_KEY } from '../core/lanes/baggage.js';
import { BASE, TAG_PATTERN } from '../core/lanes/tag.js';

/**
 * What a call says of its lane: a tag, `base`, or nothing. The last two differ only on a tagged instance, whose calls
 * take its own tag when they say nothing.
 */
export type Claim = string | undefined;

// The lane is baggage in the OpenTelemetry context. But that context exists only if the application sets one up, and to
// register one here would make the application's own registration fail. So the lane is also kept in a storage of ours,
// which two copies of this package share.
const STORAGE = Symbol.for('lanemesh.lane');
const shared = globalThis as { [STORAGE]?: AsyncLocalStorage<Claim> };
shared[STORAGE] ??= new AsyncLocalStorage<Claim>();
const storage = shared[STORAGE];

/** Marks a context whose baggage we set. A tracer that starts from a new context may have dropped the lane. */
const ENTERED = createContextKey('lanemesh lane entered');

export function currentClaim(): Claim {
  const active = context.active();
  const tag = propagation.getBaggage(active)?.getEntry(TAG_KEY)?.value;
  if (tag !== undefined && TAG_PATTERN.test(tag)) return tag;
  return active.getValue(ENTERED) ? undefined : storage.getStore();
}

export function withClaim<T>(claim: Claim, fn: () => T): T {
  let entered = context.active().setValue(ENTERED, true);
  const baggage = propagation.getBaggage(entered);
  if (claim !== undefined) {
    const others = baggage ?? propagation.createBaggage();
    entered = propagation.setBaggage(entered, others.setEntry(TAG_KEY, { value: claim }));
  } else if (baggage) {
    entered = propagation.setBaggage(entered, baggage.removeEntry(TAG_KEY));
  }
  return storage.run(claim, () => context.with(entered, fn));
}

/** A stream's events come from its connection, which other requests share, so each has to enter the lane again. */
export function bindEmitter(emitter: EventEmitter, claim: Claim): void {
  const emit = emitter.emit.bind(emitter);
  emitter.emit = (...event: Parameters<typeof emit>) => withClaim(claim, () => emit(...event));
}

/** `tag`, or undefined when it stands for base. */
export function checkedTag(tag: unknown, source: string): string | undefined {
  if (tag === undefined || tag === null || tag === '' || tag === BASE) return undefined;
  if (typeof tag === 'string' && TAG_PATTERN.test(tag)) return tag;
  throw new TypeError(
    `${source} is ${typeof tag === 'string' ? JSON.stringify(tag) : `of type ${typeof tag}`}, which is not a tag: ` +
      'use up to 63 letters, digits, ".", "_" and "-", with a letter or digit at each end',
  );
}

/** The tag of the lane that this code runs in, or undefined in base. */
export function currentLane(): string | undefined {
  const claim = currentClaim();
  return claim === BASE ? undefined : claim;
}

/** Runs `fn`, and all that it starts, in a lane. `base` or undefined leaves any lane. Returns what `fn` returns. */
export function withLane<T>(tag: string | undefined, fn: () => T): T {
  return withClaim(checkedTag(tag, "withLane's first argument") ?? BASE, fn);
}
