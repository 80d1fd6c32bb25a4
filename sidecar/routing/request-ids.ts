import { isNamed } from '../proxy/headers.js';
import type { Headers } from '../proxy/headers.js';

const MAX_ID_LENGTH = 256;

/** Tracers pad a 64-bit id to 128 bits when they change formats, so leading zeros do not count. */
function hexId(text: string, start: number, separator: string): string | undefined {
  let from = start;
  while (text.charCodeAt(from) === 48) from++;
  const end = text.indexOf(separator, from);
  return text.slice(from, end < 0 ? undefined : end).toLowerCase() || undefined;
}

/** The trace id in a header, if it is one that tracers use. Only this part stays the same from hop to hop. */
function traceIdIn(name: string, value: string): string | undefined {
  switch (name.length) {
    case 11:
      return isNamed(name, 'traceparent') && value.length >= 55 ? hexId(value, 3, '-') : undefined;
    case 2:
      // A lone `0`, `1` or `d` is a sampling decision.
      return isNamed(name, 'b3') && value.length > 1 ? hexId(value, 0, '-') : undefined;
    case 12:
      return isNamed(name, 'x-b3-traceid') ? hexId(value, 0, ',') : undefined;
    case 13:
      return isNamed(name, 'uber-trace-id') ? hexId(value, 0, value.includes(':') ? ':' : '%') : undefined;
    case 3:
      return isNamed(name, 'sw8') ? value.split('-', 2)[1] || undefined : undefined;
    default:
      return undefined;
  }
}

export function hasTraceId({ raw }: Headers): boolean {
  for (let i = 0; i < raw.length; i += 2) if (traceIdIn(raw[i]!, raw[i + 1]!) !== undefined) return true;
  return false;
}

const MAX_IDS = 6;

/** The ids by which an application's calls can be matched to the request that caused them. */
export function requestIds({ raw }: Headers): string[] | undefined {
  let ids: string[] | undefined;
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i]!;
    const id = isNamed(name, 'x-request-id') ? raw[i + 1] : traceIdIn(name, raw[i + 1]!);
    if (!id || id.length > MAX_ID_LENGTH) continue;
    if (!ids) ids = [id];
    else if (ids.length < MAX_IDS && !ids.includes(id)) ids.push(id);
  }
  return ids;
}
