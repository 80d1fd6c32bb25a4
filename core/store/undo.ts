// A proxy that starts cannot tell a lane that came on just now from one that has long been on. So beside its items, a
// document says how to undo its last few changes.
import { hash } from '../hash.js';

/** How long a change is of interest. */
export const RECENT_MS = 30_000;
const MAX_STEPS = 32;
const MAX_CHARACTERS = 65_536;

export interface UndoStep {
  /** When the change was written, in Unix milliseconds. */
  at: number;
  /** Hashes of the items that it brought. */
  added: number[];
  removed: object[];
}

/** A document as it was until a change. */
export interface EarlierVersion<Items> {
  /** In Unix milliseconds, by the writer's clock. */
  until: number;
  items: Items;
}

function isStep(step: Partial<UndoStep> | null): step is UndoStep {
  if (typeof step?.at !== 'number' || !Array.isArray(step.added) || !Array.isArray(step.removed)) return false;
  return step.removed.every((item: unknown) => typeof item === 'object' && item !== null);
}

/** The steps of a stored `undo` field that are recent, latest first. Clocks differ, so a step may be from the near future. */
export function recentSteps(undo: unknown, now: number): UndoStep[] {
  if (!Array.isArray(undo) || !undo.every(isStep)) return [];
  const firstOld = undo.findIndex(({ at }) => Math.abs(now - at) > RECENT_MS);
  return undo.slice(0, Math.min(firstOld < 0 ? undo.length : firstOld, MAX_STEPS));
}

/** `steps` after one more change, from and to items that are given as JSON. What does not fit is left out, oldest first. */
export function withStep(steps: UndoStep[], before: string[], after: string[], now: number): UndoStep[] {
  const onlyIn = (texts: string[], others: Set<string>) => texts.filter((text) => !others.has(text));
  const added = onlyIn(after, new Set(before)).map((text) => hash(text));
  const removed = onlyIn(before, new Set(after)).map((text) => JSON.parse(text) as object);
  const all = added.length + removed.length > 0 ? [{ at: now, added, removed }, ...steps] : steps;
  let characters = 0;
  return all.slice(0, MAX_STEPS).filter((step) => {
    characters += JSON.stringify(step).length;
    return characters <= MAX_CHARACTERS;
  });
}

/** What `items` were before each step, latest first. Their order is not kept. */
export function undone<Item extends object>(items: Item[], steps: UndoStep[]): EarlierVersion<Item[]>[] {
  let current = items;
  return steps.map(({ at, added, removed }) => {
    const brought = new Set(added);
    current = [...current.filter((item) => !brought.has(hash(JSON.stringify(item)))), ...(removed as Item[])];
    return { until: at, items: current };
  });
}
