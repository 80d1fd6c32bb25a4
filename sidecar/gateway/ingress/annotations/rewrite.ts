import { pathOf } from '../../../../core/request-values.js';
import { Failure } from '../../../proxy/failure.js';
import { AUTHORITY } from '../../../proxy/message.js';
import type { Flow, Stage } from '../../../routing/flow.js';
import { decodePath, encodePath, hasDotSegment } from '../../matching/normalise.js';
import type { PathMatch } from '../../matching/path-table.js';
import { defineFamily, key } from './family.js';
import type { SettingsOf } from './family.js';
import { compileTemplate, template } from './template.js';
import { flag, refuse } from './values.js';
import type { ValueType } from './values.js';

type Target = (flow: Flow, groups: readonly string[]) => string;

const target: ValueType<{ make: Target; highestGroup: number }> = {
  name: 'path with `$1` to `$9` and variables',
  parse(given) {
    if (!/^[/$][^\s#]*$/.test(given)) refuse(given, 'a path that starts with "/"');
    // Odd pieces are group numbers.
    const pieces = given.replace(/\P{ASCII}+/gu, encodeURI).split(/\$\{?(\d)\}?/);
    const parts = pieces.map((piece, i): Target =>
      i % 2 ? (_, groups) => groups[+piece] ?? '' : compileTemplate(piece, true),
    );
    return {
      make: (flow, groups) => parts.reduce((made, part) => made + part(flow, groups), ''),
      highestGroup: Math.max(0, ...pieces.filter((_, i) => i % 2).map(Number)),
    };
  },
};

export const rewrite = defineFamily({
  title: 'Rewrite',
  scope: 'route',
  notes: `A pattern is RE2, matches from the start of the path, and affects no other Ingress. It ignores letter case under the nginx
prefix. On a \`Prefix\` path that is no pattern, \`rewrite-target\` replaces the whole path under the nginx prefix, and only
the prefix under the others: with \`/old\` and \`/new\`, \`/old/x\` becomes \`/new\` or \`/new/x\`. The query is kept.`,
  keys: {
    'use-regex': key(flag, "Reads the Ingress's paths as patterns.", 'false'),
    'rewrite-target': key(
      target,
      'The path that the backend gets. A path that holds a pattern needs no `use-regex` with it.',
    ),
  },
  read: (values, { dialect }) => ({ useRegex: values['use-regex'], target: values['rewrite-target'], dialect }),
});

export const upstreamHost = defineFamily({
  title: 'Host rewrite',
  scope: 'route',
  keys: {
    'upstream-vhost': key(
      {
        name: template.name,
        parse: (given: string) =>
          AUTHORITY.test(given.replace(/[{}]/g, '')) ? compileTemplate(given) : refuse(given, 'a host'),
      },
      'The Host that the backend gets. `X-Forwarded-Host` keeps the original.',
    ),
  },
  read: (values) => values['upstream-vhost'],
});

/** A pattern is tried on the path as it came, so that its groups keep their percent-encoding. */
function groupsIn(path: string, { pattern }: PathMatch): string[] | undefined {
  for (const decoded of pattern ? [false, true] : []) {
    const matcher = pattern!.matcher(decoded ? decodePath(path) : path);
    if (!matcher.lookingAt()) continue;
    const groups = Array.from({ length: matcher.groupCount() + 1 }, (_, i) => matcher.group(i) ?? '');
    return decoded ? groups.map(encodePath) : groups;
  }
  return undefined;
}

/** What follows the rule's own text in a path, or undefined when a plugin has moved the path elsewhere. */
function restOf(path: string, { text }: PathMatch): string | undefined {
  if (path.startsWith(text)) return path.slice(text.length);
  const decoded = decodePath(path);
  return decoded.startsWith(text) ? encodePath(decoded.slice(text.length)) : undefined;
}

export function rewritePath({ target: to, dialect }: SettingsOf<typeof rewrite>, match: PathMatch): Stage | undefined {
  if (!to) return undefined;
  return (next) => (flow) => {
    const { request } = flow.exchange;
    const path = pathOf(request.target);
    const rest = match.pattern ? '' : restOf(path, match);
    const groups = match.pattern ? groupsIn(path, match) : [];
    if (groups && rest !== undefined) {
      const made = to.make(flow, groups);
      let newPath = pathOf(made);
      const queries = [made.slice(newPath.length + 1), request.target.slice(path.length + 1)].filter(Boolean);
      if (dialect === 'higress') newPath += newPath.endsWith('/') ? rest.replace(/^\//, '') : rest;
      // `/static(.*)` to `/files/$1` would otherwise turn `/static../secret` into `/files/../secret`.
      if (hasDotSegment(newPath)) throw new Failure(400, 'malformed', 'the rewritten path would leave its folder');
      request.target =
        (newPath.startsWith('/') ? '' : '/') + newPath + (queries.length > 0 ? `?${queries.join('&')}` : '');
    }
    next(flow);
  };
}

export function rewriteHost(host: SettingsOf<typeof upstreamHost>): Stage {
  return (next) => (flow) => {
    const authority = host(flow);
    if (!AUTHORITY.test(authority)) throw new Failure(400, 'malformed', 'the rewritten Host is not valid');
    flow.exchange.request.authority = authority;
    next(flow);
  };
}
