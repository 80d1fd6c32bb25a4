import type { IncomingHttpHeaders } from 'node:http';
import type { Dispatcher } from 'undici';
import { log } from '../../../../core/log.js';
import { Failure, reply } from '../../../proxy/failure.js';
import { Headers } from '../../../proxy/headers.js';
import { HeadFilter } from '../../../proxy/response-filter.js';
import type { Flow, Stage } from '../../../routing/flow.js';
import { vouchFor } from '../../../routing/vouched.js';
import type { Field } from '../../../routing/vouched.js';
import { dashed } from '../../../routing/underscores.js';
import { whenKnown } from '../../stages/when-known.js';
import { schemeOf } from '../../stages/forwarded.js';
import { defineFamily, key } from './family.js';
import type { SettingsOf } from './family.js';
import { urlTemplate } from './template.js';
import type { Template } from './template.js';
import { headerName, listOf, oneOf, refuse, token } from './values.js';
import type { ValueType } from './values.js';

const TIMEOUT_MS = 10_000;
const NOT_PASSED =
  /^(?:host|content-length|expect|te|upgrade|http2-settings|x-original-(?:url|uri|method)|x-auth-request-redirect)$/;

/** The client must have no say in who is asked: it would name a server of its own, or one inside the cluster. */
const authUrl: ValueType<{ make: Template; byHost: boolean }> = {
  name: urlTemplate.name,
  parse(given, namespace) {
    const make = urlTemplate.parse(given, namespace);
    const server = /^[^/]*\/\/(.*?)(?:[/?]|\$\{?(?:request_)?uri\b|$)/.exec(given)![1]!;
    const fixed = server.replace(/\$(?:host|namespace|ingress_name)\b|\$\{(?:host|namespace|ingress_name)\}/g, '');
    if (fixed.includes('$')) refuse(given, 'a URL whose server is fixed, or is $host');
    return { make, byHost: /\$\{?host/.test(server) };
  },
};

export const externalAuth = defineFamily({
  title: 'External authentication',
  scope: 'route',
  guards: true,
  notes: `The gateway first sends the request's headers, with \`X-Original-URL\`, \`X-Original-URI\` and \`X-Original-Method\`, to the URL. 2xx lets the
request in, 401 and 403 go to the client, and anything else, or no answer in ${TIMEOUT_MS / 1000} seconds, gives 500.`,
  keys: {
    'auth-url': key(authUrl, 'Who is asked. Its server may be `$host` only where every rule names a host.'),
    'auth-method': key(oneOf('GET', 'HEAD', 'POST', 'PUT', 'OPTIONS'), 'How it is asked. No body is sent.', 'GET'),
    'auth-signin': key(urlTemplate, 'Where a 401 redirects the client.'),
    'auth-signin-redirect-param': key(
      token('name'),
      'The query parameter that takes the original URL there, unless it has one.',
      'rd',
    ),
    'auth-response-headers': key(
      listOf(headerName),
      "Headers of the answer that the backend gets. The client's own are removed.",
      '',
    ),
  },
  read(values, reading) {
    const url = values['auth-url'];
    if (!url)
      return reading.refuse('auth-url', 'is needed for the other external authentication annotations to be used');
    return {
      url,
      method: values['auth-method'],
      signIn: values['auth-signin'],
      returnParameter: values['auth-signin-redirect-param'],
      copied: values['auth-response-headers'],
    };
  },
});

type Settings = SettingsOf<typeof externalAuth>;

let agent: Promise<Dispatcher> | undefined;

const urlOf = (flow: Flow) => `${schemeOf(flow)}://${flow.exchange.request.authority}${flow.exchange.request.target}`;
const valuesOf = (headers: IncomingHttpHeaders, name: string) => [headers[name.toLowerCase()] ?? []].flat();

async function ask(flow: Flow, { url, method }: Settings): Promise<{ status: number; headers: IncomingHttpHeaders }> {
  const { request } = flow.exchange;
  const headers = [...request.headers].filter(([name]) => !NOT_PASSED.test(dashed(name))).flat();
  headers.push('X-Original-URL', urlOf(flow), 'X-Original-URI', request.target, 'X-Original-Method', request.method);
  headers.push('X-Auth-Request-Redirect', request.target);
  try {
    const { origin, pathname, search } = new URL(url.make(flow));
    const dispatcher = await (agent ??= import('undici').then(({ Agent }) => new Agent()));
    const answer = await dispatcher.request({
      origin,
      path: pathname + search,
      method,
      headers,
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    answer.body.dump().catch(() => undefined);
    return { status: answer.statusCode, headers: answer.headers };
  } catch (error) {
    log.warn('auth-url gave no answer', { route: flow.route, error });
    throw new Failure(500, 'auth-failed', 'the authentication service gave no answer');
  }
}

function signInUrl(flow: Flow, signIn: Template, parameter: string): string {
  const url = signIn(flow);
  if (url.includes(`?${parameter}=`) || url.includes(`&${parameter}=`)) return url;
  return `${url}${url.includes('?') ? '&' : '?'}${parameter}=${encodeURIComponent(urlOf(flow))}`;
}

export function askAuthService(settings: Settings): Stage {
  const { signIn, returnParameter, copied } = settings;
  return (next) => (flow) =>
    whenKnown(flow, ask(flow, settings), ({ status, headers }) => {
      const { exchange } = flow;
      const cookies = valuesOf(headers, 'set-cookie');
      if (cookies.length > 0)
        new HeadFilter(exchange, (head) => cookies.forEach((each) => head.headers.append('Set-Cookie', each)));

      if (status >= 200 && status < 300) {
        const fields = copied.flatMap((name) => valuesOf(headers, name).map((value): Field => [name, value]));
        vouchFor(flow, copied, fields);
        next(flow);
      } else if (status === 401 && signIn) {
        reply(exchange, 302, Headers.from({ location: signInUrl(flow, signIn, returnParameter) }));
      } else if (status === 401) {
        const challenge = valuesOf(headers, 'www-authenticate').join(', ');
        throw new Failure(
          401,
          'unauthorized',
          'authentication is needed',
          challenge ? { 'www-authenticate': challenge } : {},
        );
      } else if (status === 403) {
        throw new Failure(403, 'forbidden', 'the authentication service refused the request');
      } else {
        throw new Failure(500, 'auth-failed', `the authentication service answered ${status}`);
      }
    });
}
