import { AUTHORITY } from '../../../proxy/message.js';
import type { PathTemplate } from '../../stages/rewrite.js';
import { defineFamily, key } from './family.js';
import { compileTemplate, template } from './template.js';
import { flag, refuse } from './values.js';
import type { ValueType } from './values.js';

const pathTemplate: ValueType<{ make: PathTemplate; highestGroup: number }> = {
  name: 'path with `$1` to `$9` and variables',
  parse(given) {
    if (!/^[/$][^\s#]*$/.test(given)) refuse(given, 'a path that starts with "/"');
    // Odd pieces are group numbers.
    const pieces = given.replace(/\P{ASCII}+/gu, encodeURI).split(/\$\{?(\d)\}?/);
    const parts = pieces.map((piece, i): PathTemplate =>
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
      pathTemplate,
      'The path that the backend gets. A path that holds a pattern needs no `use-regex` with it.',
    ),
  },
  read: (values, { dialect }) => ({ useRegex: values['use-regex'], to: values['rewrite-target'], dialect }),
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
