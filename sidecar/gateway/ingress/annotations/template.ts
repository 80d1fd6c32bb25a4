import { cookieValue, hostOf, pathOf, queryValue } from '../../../../core/request-values.js';
import type { Flow } from '../../../routing/flow.js';
import { schemeOf } from '../../stages/forwarded.js';
import { refuse } from './values.js';
import type { ValueType } from './values.js';

/** Text with nginx variables in it. */
export type Template = (flow: Flow) => string;

const requestOf = (flow: Flow) => flow.exchange.request;
const argsOf = (flow: Flow) => requestOf(flow).target.slice(pathOf(requestOf(flow).target).length + 1);

const variables = new Map<string, Template>([
  ['host', (flow) => hostOf(requestOf(flow).authority)],
  ['http_host', (flow) => requestOf(flow).authority],
  ['best_http_host', (flow) => requestOf(flow).authority],
  ['scheme', schemeOf],
  ['request_method', (flow) => requestOf(flow).method],
  ['request_uri', (flow) => requestOf(flow).target],
  ['escaped_request_uri', (flow) => encodeURIComponent(requestOf(flow).target)],
  ['uri', (flow) => pathOf(requestOf(flow).target)],
  ['args', argsOf],
  ['is_args', (flow) => (argsOf(flow) ? '?' : '')],
  ['remote_addr', (flow) => flow.client],
  ['binary_remote_addr', (flow) => flow.client],
  ['namespace', (flow) => flow.route?.namespace ?? ''],
  ['ingress_name', (flow) => flow.route?.ingress ?? ''],
]);

export const VARIABLES = [...variables.keys(), 'http_NAME', 'arg_NAME', 'cookie_NAME'].map((name) => `$${name}`);

/** Higress allows a hyphen in the name of a header or parameter, where nginx would end the variable. */
const VARIABLE = /\$(?:\{([\w-]+)\}|(http_host\b|(?:http|arg|cookie)_\w+(?:-\w+)*|[A-Za-z_]\w*))/g;

/** What a client puts in a header must not end the part of a URL that it stands in, or the request line. */
const forUrl = (bytes: string) =>
  bytes.replace(/[^!-~]|[#?&\\]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);

function variable(name: string, inUrl: boolean): Template {
  const fixed = variables.get(name);
  if (fixed) return fixed;
  const [, source, rest = ''] =
    /^(http|arg|cookie)_(.+)$/.exec(name) ?? refuse(`$${name}`, `one of ${VARIABLES.join(', ')}`);
  const header = rest.toLowerCase().replaceAll('_', '-');
  const fit = inUrl ? forUrl : String;
  if (source === 'http') return (flow) => fit(requestOf(flow).headers.get(header) ?? '');
  if (source === 'cookie') return (flow) => fit(cookieValue(requestOf(flow).headers.get('cookie'), rest) ?? '');
  const escape = inUrl ? encodeURIComponent : String;
  return (flow) => escape(queryValue(requestOf(flow).target, rest) ?? '');
}

export function compileTemplate(text: string, inUrl = false): Template {
  const parts: Template[] = [];
  let at = 0;
  for (const match of text.matchAll(VARIABLE)) {
    const before = text.slice(at, match.index);
    const value = variable(match[1] ?? match[2]!, inUrl);
    parts.push((flow) => before + value(flow));
    at = match.index + match[0].length;
  }
  const rest = text.slice(at);
  return (flow) => parts.reduce((made, part) => made + part(flow), '') + rest;
}

export const template: ValueType<Template> = { name: 'text with variables', parse: (given) => compileTemplate(given) };

export const urlTemplate: ValueType<Template> = {
  name: 'URL with variables',
  parse(given) {
    const sample = given.replace(/^\$scheme\b/, 'http').replace(VARIABLE, 'x');
    if (!/^https?:\/\/\S+$/i.test(sample) || /\p{Cc}/u.test(sample)) {
      refuse(given, 'a URL that starts with http:// or https://');
    }
    return compileTemplate(given.replace(/\P{ASCII}+/gu, encodeURI), true);
  },
};
