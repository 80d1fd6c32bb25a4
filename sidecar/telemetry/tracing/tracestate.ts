// W3C Trace Context: up to 32 members `key=value`, between commas. The keys are those of level 2, which takes in level 1's.
import { trimBlanks } from '../../../core/request-values.js';
import type { Headers } from '../../proxy/headers.js';

const MAX_MEMBERS = 32;
const MEMBER = /^[a-z\d][a-z\d_*/@-]{0,255}=[\x20-\x2b\x2d-\x3c\x3e-\x7e]{1,256}$/;

/**
 * For a proxy that writes the `traceparent`; one that does not must leave the `tracestate` alone. Removes a `tracestate`
 * that is empty or cannot be parsed, and all but the first member with each key. Returns what is left.
 */
export function tidyTracestate(headers: Headers): string | undefined {
  const given = headers.get('tracestate');
  if (given === undefined) return undefined;
  const members = given.split(',').map(trimBlanks).filter(Boolean);
  if (members.length === 0 || members.length > MAX_MEMBERS || !members.every((member) => MEMBER.test(member))) {
    headers.delete('tracestate');
    return undefined;
  }
  const keys = members.map((member) => member.slice(0, member.indexOf('=')));
  const firsts = members.filter((_, i) => keys.indexOf(keys[i]!) === i);
  const state = firsts.join(',');
  if (firsts.length < members.length) headers.setTrusted('tracestate', state);
  return state;
}
