import { patternText } from '../../../../core/lanes/request-text.js';
import { compilePattern } from '../../matching/pattern.js';
import { ValueMatch } from '../../matching/value-match.js';
import type { CanaryRule } from '../../routes/route.js';
import { defineFamily, key } from './family.js';
import { anyText, decimal, flag, headerName, integer, token } from './values.js';

const patternFor = (source: 'field' | 'query') => ({
  name: 'RE2 pattern',
  parse: (given: string) => compilePattern(patternText(given, source)),
});
/** In the order in which their rules are tried. */
export const CANARY_SOURCES = ['header', 'query', 'cookie'] as const;

export const canary = defineFamily({
  title: 'Canary',
  scope: 'route',
  notes: `A canary Ingress takes part of the traffic of the Ingress that has the same host and path. A route may have several.
Each request tries every canary's header rule, then the query rules, the cookie rules and last the weights. With no value
or pattern, \`always\` takes the canary and \`never\` rules it out. A canary that has no instance is passed over.
A value matches [however the client encoded it](resources.md#values-beyond-ascii).`,
  keys: {
    canary: key(flag, 'Makes this Ingress a canary.', 'false'),
    'canary-by-header': key(headerName, 'The header that decides.'),
    'canary-by-header-value': key(anyText, 'The value that takes the canary.'),
    'canary-by-header-pattern': key(patternFor('field'), 'Takes the canary when it matches anywhere in the value.'),
    'canary-by-query': key(anyText, 'The query parameter that decides.'),
    'canary-by-query-value': key(anyText, 'The value that takes the canary.'),
    'canary-by-query-pattern': key(patternFor('query'), 'Takes the canary when it matches anywhere in the value.'),
    'canary-by-cookie': key(token('cookie name'), 'The cookie that decides.'),
    'canary-by-cookie-value': key(anyText, 'The value that takes the canary.'),
    'canary-by-cookie-pattern': key(patternFor('field'), 'Takes the canary when it matches anywhere in the value.'),
    'canary-weight': key(
      decimal(),
      "The canary's share of the remaining requests. The main route takes the rest.",
      '0',
    ),
    'canary-weight-total': key(integer(1), 'What the weight is a share of.', '100'),
  },
  read(values, { has, refuse, remark }) {
    if (!values.canary) {
      const stray = ([...CANARY_SOURCES.map((it) => `canary-by-${it}` as const), 'canary-weight'] as const).find(has);
      if (stray && !has('canary')) remark(stray, 'has no effect without canary: "true"');
      return undefined;
    }
    const rules: Omit<CanaryRule, 'canary'>[] = [];
    for (const source of CANARY_SOURCES) {
      const name = values[`canary-by-${source}`];
      const value = values[`canary-by-${source}-value`];
      const expected = value ?? values[`canary-by-${source}-pattern`];
      if (name === undefined) {
        if (expected) remark(`canary-by-${source}-${value ? 'value' : 'pattern'}`, `needs canary-by-${source}`);
      } else if (expected === undefined) {
        rules.push({ match: new ValueMatch(source, name, 'always'), optOut: 'never' });
      } else {
        rules.push({ match: new ValueMatch(source, name, expected) });
      }
    }
    const share = values['canary-weight'] / values['canary-weight-total'];
    return share > 1
      ? refuse('canary-weight', `is more than the total, ${values['canary-weight-total']}`)
      : { rules, share };
  },
});
