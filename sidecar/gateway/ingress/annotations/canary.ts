import { cookieValue, queryValue } from '../../../../core/request-values.js';
import type { RequestHead } from '../../../proxy/message.js';
import type { Handler } from '../../../routing/flow.js';
import { compilePattern } from '../../matching/pattern.js';
import { defineFamily, key } from './family.js';
import type { SettingsOf } from './family.js';
import { anyText, decimal, flag, headerName, integer, token } from './values.js';

/** True takes the canary, false rules it out, and undefined leaves the request to the next rule. */
type Rule = (request: RequestHead) => boolean | undefined;

const pattern = { name: 'RE2 pattern', parse: (given: string) => compilePattern(given) };
const SOURCES = ['header', 'query', 'cookie'] as const;

/** A header holds bytes, and an annotation text. */
const asText = (bytes: string | undefined) =>
  bytes && /[\x80-\xff]/.test(bytes) ? Buffer.from(bytes, 'latin1').toString() : bytes;

function reader(source: (typeof SOURCES)[number], name: string): (request: RequestHead) => string | undefined {
  if (source === 'query') return ({ target }) => queryValue(target, name);
  if (source === 'cookie') return ({ headers }) => asText(cookieValue(headers.get('cookie'), name));
  const lower = name.toLowerCase();
  return ({ headers }) => asText(headers.get(lower));
}

export const canary = defineFamily({
  title: 'Canary',
  scope: 'route',
  notes: `A canary Ingress takes part of the traffic of the Ingress that has the same host and path. A route may have several.
Each request tries every canary's header rule, then the query rules, the cookie rules and last the weights. With no value
or pattern, \`always\` takes the canary and \`never\` rules it out. A canary that has no instance is passed over.`,
  keys: {
    canary: key(flag, 'Makes this Ingress a canary.', 'false'),
    'canary-by-header': key(headerName, 'The header that decides.'),
    'canary-by-header-value': key(anyText, 'The value that takes the canary.'),
    'canary-by-header-pattern': key(pattern, 'Takes the canary when it matches anywhere in the value.'),
    'canary-by-query': key(anyText, 'The query parameter that decides.'),
    'canary-by-query-value': key(anyText, 'The value that takes the canary.'),
    'canary-by-query-pattern': key(pattern, 'Takes the canary when it matches anywhere in the value.'),
    'canary-by-cookie': key(token('cookie name'), 'The cookie that decides.'),
    'canary-by-cookie-value': key(anyText, 'The value that takes the canary.'),
    'canary-by-cookie-pattern': key(pattern, 'Takes the canary when it matches anywhere in the value.'),
    'canary-weight': key(
      decimal(),
      "The canary's share of the remaining requests. The main route takes the rest.",
      '0',
    ),
    'canary-weight-total': key(integer(1), 'What the weight is a share of.', '100'),
  },
  read(values, { has, refuse, remark }) {
    if (!values.canary) {
      const stray = ([...SOURCES.map((it) => `canary-by-${it}` as const), 'canary-weight'] as const).find(has);
      if (stray && !has('canary')) remark(stray, 'has no effect without canary: "true"');
      return undefined;
    }
    const rules = SOURCES.map((source): Rule | undefined => {
      const name = values[`canary-by-${source}`];
      const wanted = values[`canary-by-${source}-value`];
      const like = values[`canary-by-${source}-pattern`];
      if (name === undefined) {
        if (wanted ?? like) remark(`canary-by-${source}-${wanted ? 'value' : 'pattern'}`, `needs canary-by-${source}`);
        return undefined;
      }
      const read = reader(source, name);
      return (request) => {
        const value = read(request);
        if (value === undefined) return undefined;
        if (wanted !== undefined) return value === wanted || undefined;
        if (like) return like.matcher(value).find() || undefined;
        return value === 'always' || (value === 'never' ? false : undefined);
      };
    });
    const share = values['canary-weight'] / values['canary-weight-total'];
    return share > 1
      ? refuse('canary-weight', `is more than the total, ${values['canary-weight-total']}`)
      : { rules, share };
  },
});

export interface Canary extends SettingsOf<typeof canary> {
  handler: Handler;
  available(): boolean;
}

export function chooseCanary(main: Handler, canaries: readonly Canary[]): Handler {
  if (canaries.length === 0) return main;
  const rules = SOURCES.flatMap((_, i) =>
    canaries.flatMap((each) => (each.rules[i] ? [[each.rules[i], each] as const] : [])),
  );

  const choose = (request: RequestHead): Handler => {
    let ruledOut: Canary[] | undefined;
    for (const [rule, each] of rules) {
      const verdict = ruledOut?.includes(each) ? undefined : rule(request);
      if (verdict && each.available()) return each.handler;
      if (verdict === false) (ruledOut ??= []).push(each);
    }
    let draw = Math.random();
    const drawn = canaries.find(({ share }) => (draw -= share) < 0);
    return drawn && !ruledOut?.includes(drawn) && drawn.available() ? drawn.handler : main;
  };
  return (flow) => choose(flow.exchange.request)(flow);
}
