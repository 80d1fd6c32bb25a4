import { reply } from '../../../proxy/failure.js';
import { Headers } from '../../../proxy/headers.js';
import { HeadFilter } from '../../../proxy/response-filter.js';
import type { Stage } from '../../../routing/flow.js';
import { defineFamily, key } from './family.js';
import type { SettingsOf } from './family.js';
import { flag, headerName, integer, listOf, refuse, token } from './values.js';
import type { ValueType } from './values.js';

const ORIGIN = /^(?:([a-z][a-z0-9+.-]*):\/\/)?(\*\.)?([\w.-]+|\[[\da-f:]+\])(?::(\d+))?\/?$/;
const DEFAULT_PORTS: Record<string, string> = { http: '80', https: '443' };
const GRANTS = ['allow-origin', 'allow-credentials', 'allow-methods', 'allow-headers', 'expose-headers', 'max-age'];

/** The source of a regular expression for the origins that it stands for, or `*`. */
const origin: ValueType<string> = {
  name: 'origin, host or `*`',
  parse(given) {
    if (given === '*' || given === 'null') return given;
    const [, scheme, wildcard, host, port] =
      ORIGIN.exec(given.toLowerCase()) ?? refuse(given, 'an origin, such as https://example.com');
    const escape = (text: string) => text.replace(/[.+[\]]/g, '\\$&');
    const ending = port === undefined || DEFAULT_PORTS[scheme ?? ''] === port ? '' : `:${port}`;
    return `${scheme ? escape(scheme) : 'https?'}://${wildcard ? '[\\w-]+\\.' : ''}${escape(host!)}${ending}`;
  },
};

export const cors = defineFamily({
  title: 'CORS',
  scope: 'route',
  notes: `The gateway answers preflight requests itself, before authentication, and replaces the backend's own CORS headers. Under the
nginx prefix the origin \`*\` is sent as \`*\`, with which browsers send no cookies; under the others the request's origin is sent back.`,
  keys: {
    'enable-cors': key(flag, 'Turns CORS on.', 'false'),
    'cors-allow-origin': key(
      listOf(origin),
      '`https://*.example.com` stands for one label. A bare host allows HTTP and HTTPS.',
      '*',
    ),
    'cors-allow-methods': key(
      listOf(token('method')),
      'Methods that a page may use, or `*`.',
      'GET, PUT, POST, DELETE, PATCH, OPTIONS',
    ),
    'cors-allow-headers': key(
      listOf(headerName),
      'Headers that a page may send, or `*`.',
      'DNT, X-CustomHeader, Keep-Alive, User-Agent, X-Requested-With, If-Modified-Since, Cache-Control, Content-Type, Range, Authorization',
    ),
    'cors-expose-headers': key(listOf(headerName), 'Response headers that a page may read.'),
    'cors-allow-credentials': key(flag, 'Whether a page may send cookies.', 'true'),
    'cors-max-age': key(integer(0), 'Seconds for which a browser may keep a preflight answer.', '1728000'),
  },
  read(values, { dialect }) {
    if (!values['enable-cors']) return undefined;
    const origins = values['cors-allow-origin'];
    return {
      origins: origins.includes('*') ? undefined : new RegExp(`^(?:${origins.join('|')})$`, 'i'),
      sendsStar: origins.includes('*') && dialect === 'nginx',
      methods: values['cors-allow-methods'].join(','),
      headers: values['cors-allow-headers'].join(','),
      exposed: values['cors-expose-headers']?.join(','),
      credentials: values['cors-allow-credentials'],
      maxAge: String(values['cors-max-age']),
    };
  },
});

export function allowOrigins(settings: SettingsOf<typeof cors>): Stage {
  const { origins, sendsStar, methods, exposed, credentials, maxAge } = settings;

  const grant = (headers: Headers, from: string | undefined): boolean => {
    for (const name of GRANTS) headers.delete(`access-control-${name}`);
    if (!sendsStar && !/(?:^|,)\s*origin\s*(?:,|$)/i.test(headers.get('vary') ?? '')) headers.append('Vary', 'Origin');
    const allowed = sendsStar ? '*' : from !== undefined && origins?.test(from) !== false ? from : undefined;
    if (allowed === undefined) return false;
    headers.append('Access-Control-Allow-Origin', allowed);
    if (credentials) headers.append('Access-Control-Allow-Credentials', 'true');
    if (exposed) headers.append('Access-Control-Expose-Headers', exposed);
    return true;
  };

  return (next) => (flow) => {
    const { exchange } = flow;
    const asked = exchange.request.headers;
    const from = asked.get('origin');
    const method = exchange.request.method === 'OPTIONS' ? asked.get('access-control-request-method') : undefined;
    if (method === undefined) {
      new HeadFilter(exchange, ({ headers }) => grant(headers, from));
      next(flow);
      return;
    }
    const headers = new Headers();
    if (grant(headers, from)) {
      // To a request with cookies, a browser takes `*` for a name.
      const wanted = settings.headers === '*' ? asked.get('access-control-request-headers') : undefined;
      headers.append('Access-Control-Allow-Methods', methods === '*' ? method : methods);
      headers.append('Access-Control-Allow-Headers', wanted ?? settings.headers);
      headers.append('Access-Control-Max-Age', maxAge);
    }
    reply(exchange, 204, headers);
  };
}
