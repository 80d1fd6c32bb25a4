import type { RE2JS } from 're2js';
import type { RequestHead } from '../../proxy/message.js';
import { decodePath, normalPath } from './normalise.js';
import type { ValueMatch } from './value-match.js';

export interface PathMatch {
  /** `prefix` takes whole segments, and `start` any text that begins so. */
  kind: 'exact' | 'prefix' | 'start';
  /** Decoded. A `prefix` has no final slash. With a pattern, it is what every match starts with. */
  text: string;
  pattern?: RE2JS;
  /** Of the path as it was written. Among matches, the longest wins. */
  length: number;
}

/** A request must meet all of it. */
export interface RequestMatch {
  path: PathMatch;
  method?: string;
  /** Conditions on headers, query parameters and cookies. */
  values?: readonly ValueMatch[];
}

/** The match for a path that is no pattern, in the form to which requests are normalised. */
export function literalPath(kind: PathMatch['kind'], path: string): PathMatch {
  const decoded = decodePath(normalPath(Buffer.from(path).toString('latin1')));
  const text = kind === 'prefix' ? decoded.replace(/\/$/, '') : decoded;
  return { kind, text, length: Math.max(text.length, 1) };
}

interface Entry<Value> {
  match: RequestMatch;
  value: Value;
  /** Decides between equal paths. It is 0 when the match has only a path. */
  rank: number;
  /** The next to try of the entries that are filed under the same text. */
  next: Entry<Value> | undefined;
}

/** More than any match has of one kind. */
const MANY_VALUES = 1 << 10;

/** Gateway API's order: a method, then the most headers, then the most query parameters. A cookie counts as a header. */
function rankOf({ method, values = [] }: RequestMatch): number {
  let rank = method === undefined ? 0 : MANY_VALUES ** 2;
  for (const { source } of values) rank += source === 'query' ? 1 : MANY_VALUES;
  return rank;
}

/**
 * Finds the best match for a request: an exact path, or else the longest, then the highest rank, then the first added.
 * The cost of a look-up grows with the length of the path, not with the number of paths.
 */
export class MatchTable<Value> {
  private readonly exact = new Map<string, Entry<Value>>();
  private readonly prefixes = new Map<string, Entry<Value>>();
  private longestPrefix = 0;
  /** By their text in lower case, so that only patterns which can match are tried. */
  private readonly starts = new Map<string, Entry<Value>[]>();
  private readonly startLengths = new Set<number>();

  add(match: RequestMatch, value: Value): void {
    const { kind, text, pattern } = match.path;
    const entry: Entry<Value> = { match, value, rank: rankOf(match), next: undefined };
    if (pattern || kind === 'start') {
      const key = text.toLowerCase();
      const entries = this.starts.get(key) ?? [];
      entries.push(entry);
      this.starts.set(key, entries);
      this.startLengths.add(key.length);
    } else if (kind === 'exact') {
      insertByRank(this.exact, text, entry);
    } else {
      insertByRank(this.prefixes, text, entry);
      this.longestPrefix = Math.max(this.longestPrefix, text.length);
    }
  }

  /** `path` is the request's, decoded. */
  find(path: string, request: RequestHead): Value | undefined {
    const exact = firstMet(this.exact.get(path), request);
    if (exact) return exact.value;
    const prefix = this.byPrefix(path, request);
    return (this.starts.size > 0 ? this.byStart(path, request, prefix) : prefix)?.value;
  }

  private byPrefix(path: string, request: RequestHead): Entry<Value> | undefined {
    let end = path.length <= this.longestPrefix ? path.length : path.lastIndexOf('/', this.longestPrefix);
    for (; end > 0; end = path.lastIndexOf('/', end - 1)) {
      const entry = firstMet(this.prefixes.get(path.slice(0, end)), request);
      if (entry) return entry;
    }
    return firstMet(this.prefixes.get(''), request);
  }

  private byStart(path: string, request: RequestHead, prefix: Entry<Value> | undefined): Entry<Value> | undefined {
    const lower = path.toLowerCase();
    let best = prefix;
    for (const length of this.startLengths) {
      if (length > lower.length) continue;
      for (const entry of this.starts.get(lower.slice(0, length)) ?? []) {
        if (best && !outranks(entry, best)) continue;
        if (hasPath(entry.match.path, path) && isMet(entry, request)) best = entry;
      }
    }
    return best;
  }
}

function insertByRank<Value>(table: Map<string, Entry<Value>>, text: string, entry: Entry<Value>): void {
  let before = table.get(text);
  if (!before || entry.rank > before.rank) {
    entry.next = before;
    table.set(text, entry);
    return;
  }
  while (before.next && before.next.rank >= entry.rank) before = before.next;
  entry.next = before.next;
  before.next = entry;
}

function firstMet<Value>(first: Entry<Value> | undefined, request: RequestHead): Entry<Value> | undefined {
  let entry = first;
  while (entry && !isMet(entry, request)) entry = entry.next;
  return entry;
}

/** Whether the request meets all of the match but its path. */
function isMet({ rank, match }: Entry<unknown>, request: RequestHead): boolean {
  if (rank === 0) return true;
  if (match.method !== undefined && match.method !== request.method) return false;
  for (const condition of match.values ?? []) {
    if (!condition.accepts(condition.valueIn(request))) return false;
  }
  return true;
}

function outranks(entry: Entry<unknown>, other: Entry<unknown>): boolean {
  const longerBy = entry.match.path.length - other.match.path.length;
  return longerBy === 0 ? entry.rank > other.rank : longerBy > 0;
}

function hasPath({ kind, text, pattern }: PathMatch, path: string): boolean {
  if (!pattern) return path.startsWith(text);
  return kind === 'exact' ? pattern.matcher(path).matches() : pattern.matcher(path).lookingAt();
}
