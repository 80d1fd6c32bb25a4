import type { RE2JS } from 're2js';

export interface PathMatch {
  /** `prefix` takes whole segments, and `start` any text that begins so. */
  kind: 'exact' | 'prefix' | 'start';
  /** Decoded. A `prefix` has no final slash. With a pattern, it is what every match starts with. */
  text: string;
  pattern?: RE2JS;
  /** Of the path as it was written. Among matches, the longest wins. */
  length: number;
}

interface Entry<Route> {
  match: PathMatch;
  route: Route;
}

/** The routes of one host. The cost of a look-up grows with the length of the path, not with the number of routes. */
export class PathTable<Route> {
  /** For a path that nothing matches. */
  fallback: Route | undefined;

  private readonly exact = new Map<string, Route>();
  private readonly prefixes = new Map<string, Entry<Route>>();
  private longestPrefix = 0;
  /** By their text in lower case, so that only patterns which can match are tried. */
  private readonly starts = new Map<string, Entry<Route>[]>();
  private readonly startLengths = new Set<number>();

  /** Of two equal matches, the first stands. */
  add(match: PathMatch, route: Route): void {
    const { kind, text, pattern } = match;
    if (pattern || kind === 'start') {
      const key = text.toLowerCase();
      const entries = this.starts.get(key) ?? [];
      entries.push({ match, route });
      this.starts.set(key, entries);
      this.startLengths.add(key.length);
    } else if (kind === 'exact') {
      if (!this.exact.has(text)) this.exact.set(text, route);
    } else if (!this.prefixes.has(text)) {
      this.prefixes.set(text, { match, route });
      this.longestPrefix = Math.max(this.longestPrefix, text.length);
    }
  }

  find(path: string): Route | undefined {
    const exact = this.exact.get(path);
    if (exact) return exact;
    const prefix = this.byPrefix(path);
    return (this.starts.size > 0 ? this.byStart(path, prefix) : prefix)?.route;
  }

  private byPrefix(path: string): Entry<Route> | undefined {
    let end = path.length <= this.longestPrefix ? path.length : path.lastIndexOf('/', this.longestPrefix);
    for (; end > 0; end = path.lastIndexOf('/', end - 1)) {
      const entry = this.prefixes.get(path.slice(0, end));
      if (entry) return entry;
    }
    return this.prefixes.get('');
  }

  private byStart(path: string, prefix: Entry<Route> | undefined): Entry<Route> | undefined {
    const lower = path.toLowerCase();
    let best = prefix;
    for (const length of this.startLengths) {
      if (length > lower.length) continue;
      for (const entry of this.starts.get(lower.slice(0, length)) ?? []) {
        if ((!best || entry.match.length > best.match.length) && matches(entry.match, path)) best = entry;
      }
    }
    return best;
  }
}

function matches({ kind, text, pattern }: PathMatch, path: string): boolean {
  if (!pattern) return path.startsWith(text);
  return kind === 'exact' ? pattern.matcher(path).matches() : pattern.matcher(path).lookingAt();
}

/** The entry for a host: its own, or else a wildcard's, which stands for exactly one label. */
export function byHost<Value>(table: ReadonlyMap<string, Value>, host: string): Value | undefined {
  const own = table.get(host);
  if (own !== undefined) return own;
  const dot = host.indexOf('.');
  return dot > 0 ? table.get(`*${host.slice(dot)}`) : undefined;
}
