import { BASE } from '../../../core/lanes/tag.js';
import type { GroupView } from '../views.js';

const LANE_COLOURS = 6;

/** Three digits at most: 0.25, 12.5, 1.25K. */
function short(value: number): string {
  return value.toLocaleString('en', { notation: 'compact', maximumSignificantDigits: value < 1 ? 2 : 3 });
}

export const rate = (qps: number): string => `${short(qps)}/s`;
export const percent = (share: number): string => `${short(share * 100)}%`;
export const latency = (seconds: number): string =>
  seconds >= 1 ? `${short(seconds)} s` : `${short(seconds * 1000)} ms`;
export const count = (number: number, noun: string): string => `${number} ${noun}${number === 1 ? '' : 's'}`;
export const sentence = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);
export const clipped = (text: string, most: number): string =>
  text.length > most ? `${text.slice(0, most - 1)}…` : text;

/** Base, and then the tag of each lane. Metrics are by tag, which two lanes may share. */
export const tagsOf = (group: GroupView): string[] => [BASE, ...new Set(group.lanes.map(({ tag }) => tag))];

/** The class that gives everything of one lane one colour. */
export function colourOf(group: GroupView, tag: string): string {
  const index = tagsOf(group).indexOf(tag);
  return index <= 0 ? 'colour-base' : `colour-${(index - 1) % LANE_COLOURS}`;
}
