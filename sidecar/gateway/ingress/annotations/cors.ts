import type { CorsOptions } from '../../stages/cors.js';
import { defineFamily, key } from './family.js';
import { flag, headerName, integer, listOf, refuse, token } from './values.js';
import type { ValueType } from './values.js';

const ORIGIN = /^(?:([a-z][a-z0-9+.-]*):\/\/)?(\*\.)?([\w.-]+|\[[\da-f:]+\])(?::(\d+))?\/?$/;
const DEFAULT_PORTS: Record<string, string> = { http: '80', https: '443' };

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
  read(values, { dialect }): CorsOptions | undefined {
    if (!values['enable-cors']) return undefined;
    const origins = values['cors-allow-origin'];
    return {
      origins: origins.includes('*') ? undefined : new RegExp(`^(?:${origins.join('|')})$`, 'i'),
      sendsStar: origins.includes('*') && dialect === 'nginx',
      methods: values['cors-allow-methods'].join(','),
      headers: values['cors-allow-headers'].join(','),
      exposed: values['cors-expose-headers']?.join(','),
      credentials: values['cors-allow-credentials'],
      maxAgeSeconds: values['cors-max-age'],
    };
  },
});
