import { pathOf } from '../../../core/request-values.js';
import { Failure } from '../../proxy/failure.js';
import { AUTHORITY } from '../../proxy/message.js';
import type { Flow, Stage } from '../../routing/flow.js';
import { decodePath, encodePath, foldPath, hasDotSegment } from '../matching/normalise.js';
import type { PathMatch } from '../matching/match-table.js';

/** Makes a path, with or without a query, from the groups of a pattern. */
export type PathTemplate = (flow: Flow, groups: readonly string[]) => string;

export interface PathRewriteOptions {
  /** A path that this does not match is left as it is. */
  from: PathMatch;
  to: PathTemplate;
  /** `prefix` keeps what follows the text of `from`. A pattern always replaces the whole path. */
  replaces: 'path' | 'prefix';
}

export interface HostRewriteOptions {
  to: (flow: Flow) => string;
}

/** A pattern is tried on the path as it came, so that its groups keep their percent-encoding. */
function groupsIn(path: string, { pattern }: PathMatch): string[] | undefined {
  if (!pattern) return [];
  for (const decode of [undefined, decodePath, foldPath]) {
    const matcher = pattern.matcher(decode ? decode(path) : path);
    if (!matcher.lookingAt()) continue;
    const groups = Array.from({ length: matcher.groupCount() + 1 }, (_, i) => matcher.group(i) ?? '');
    return decode ? groups.map(encodePath) : groups;
  }
  return undefined;
}

/** What follows the matched text in a path, or undefined when a plugin has moved the path elsewhere. */
function restOf(path: string, { text, pattern }: PathMatch): string | undefined {
  if (pattern) return '';
  if (path.startsWith(text)) return path.slice(text.length);
  const decoded = [decodePath(path), foldPath(path)].find((reading) => reading.startsWith(text));
  return decoded && encodePath(decoded.slice(text.length));
}

export function rewritePath({ from, to, replaces }: PathRewriteOptions): Stage {
  return (next) => (flow) => {
    const { request } = flow.exchange;
    const path = pathOf(request.target);
    const rest = restOf(path, from);
    const groups = groupsIn(path, from);
    if (groups && rest !== undefined) {
      const made = to(flow, groups);
      let newPath = pathOf(made);
      const queries = [made.slice(newPath.length + 1), request.target.slice(path.length + 1)].filter(Boolean);
      if (replaces === 'prefix') newPath += newPath.endsWith('/') ? rest.replace(/^\//, '') : rest;
      // `/static(.*)` to `/files/$1` would otherwise turn `/static../secret` into `/files/../secret`.
      if (hasDotSegment(newPath)) throw new Failure(400, 'malformed', 'the rewritten path would leave its folder');
      if (!newPath.startsWith('/')) newPath = `/${newPath}`;
      request.target = queries.length > 0 ? `${newPath}?${queries.join('&')}` : newPath;
    }
    next(flow);
  };
}

export function rewriteHost({ to }: HostRewriteOptions): Stage {
  return (next) => (flow) => {
    const authority = to(flow);
    if (!AUTHORITY.test(authority)) throw new Failure(400, 'malformed', 'the rewritten Host is not valid');
    flow.exchange.request.authority = authority;
    next(flow);
  };
}
