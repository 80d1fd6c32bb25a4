/**
 * The one way to write a duration, in a flag, a resource, an annotation or a setting: `500ms`, `90s`, `1h30m`, `7d`,
 * or a bare number of seconds. The API server applies this pattern too, so it keeps to RE2's syntax.
 */
export const DURATION_PATTERN = /^(?:\d{1,12}(?:\.\d+)?|(?:\d{1,12}(?:\.\d+)?(?:ms|s|m|h|d)){1,5})$/;

/** Ends the sentence "... is not". */
export const A_DURATION = 'a duration such as 500ms, 90s or 1h30m';

/** Node runs a longer timer at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** In milliseconds. Undefined for a text that is not a duration. */
export function parseDuration(text: string): number | undefined {
  if (!DURATION_PATTERN.test(text)) return undefined;
  let ms = 0;
  for (const [, count, unit = 's'] of text.matchAll(/([\d.]+)([a-z]+)?/g)) {
    ms += Number(count) * UNIT_MS[unit]!;
  }
  return ms;
}

/** For a text that a schema has already checked. */
export function durationMs(text: string): number {
  return parseDuration(text) ?? 0;
}

/** In its two largest units: `45s`, `4m10s`, `2h5m`. */
export function formatDuration(ms: number): string {
  const seconds = Math.max(Math.round(ms / 1000), 0);
  const hours = Math.floor(seconds / 3600);
  const minutes = Math.floor(seconds / 60) % 60;
  const part = (count: number, unit: string) => (count > 0 ? `${count}${unit}` : '');
  return (hours > 0 ? `${hours}h${part(minutes, 'm')}` : part(minutes, 'm') + part(seconds % 60, 's')) || '0s';
}
