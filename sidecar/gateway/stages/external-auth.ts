import type { IncomingHttpHeaders } from 'node:http';
import type * as Undici from 'undici';
import type { Dispatcher } from 'undici';
import { log } from '../../../core/log.js';
import { Failure, reply } from '../../proxy/failure.js';
import { Headers } from '../../proxy/headers.js';
import { HeadFilter } from '../../proxy/response-filter.js';
import { reservationsFor } from '../../proxy/sign-in.js';
import type { Flow, Stage } from '../../routing/flow.js';
import { dashed } from '../../routing/underscores.js';
import { vouchFor } from '../../routing/vouched.js';
import type { Field } from '../../routing/vouched.js';
import { schemeOf } from './forwarded.js';
import { whenKnown } from './when-known.js';

export interface ExternalAuthOptions {
  /** The authentication service's. */
  url: (flow: Flow) => string;
  method: Dispatcher.HttpMethod;
  /** Where a 401 redirects the client. */
  signIn: ((flow: Flow) => string) | undefined;
  /** The query parameter that takes the original URL there. */
  returnParameter: string;
  /** Headers of the service's answer that the backend gets, in place of the client's own. */
  copied: readonly string[];
}

export const AUTH_TIMEOUT_MS = 10_000;
const NOT_PASSED =
  /^(?:host|content-length|expect|te|upgrade|http2-settings|x-original-(?:url|uri|method)|x-auth-request-redirect)$/;

/** How long a client's own connection to the service is kept unused, unless the service allows less. */
const SIGNED_IN_IDLE_MS = 600_000;

let undici: Promise<typeof Undici> | undefined;
let sharedAgent: Dispatcher | undefined;

/** A client that signs in by NTLM or Negotiate gets a connection of its own. */
async function dispatcherFor({ exchange }: Flow, origin: string): Promise<Dispatcher> {
  undici ??= import('undici');
  const { Agent, Client } = await undici;
  sharedAgent ??= new Agent();
  const own = reservationsFor(exchange)?.use(origin, exchange.request.headers, () => {
    const client = new Client(origin, { keepAliveTimeout: SIGNED_IN_IDLE_MS });
    return { client, close: () => client.close(() => undefined) };
  });
  return own?.client ?? sharedAgent;
}

const urlOf = (flow: Flow) => `${schemeOf(flow)}://${flow.exchange.request.authority}${flow.exchange.request.target}`;
const valuesOf = (headers: IncomingHttpHeaders, name: string) => [headers[name.toLowerCase()] ?? []].flat();

async function ask(
  flow: Flow,
  { url, method }: ExternalAuthOptions,
): Promise<{ status: number; headers: IncomingHttpHeaders }> {
  const { request } = flow.exchange;
  const headers = [...request.headers].filter(([name]) => !NOT_PASSED.test(dashed(name))).flat();
  headers.push('X-Original-URL', urlOf(flow), 'X-Original-URI', request.target, 'X-Original-Method', request.method);
  headers.push('X-Auth-Request-Redirect', request.target);
  try {
    const { origin, pathname, search } = new URL(url(flow));
    const dispatcher = await dispatcherFor(flow, origin);
    const answer = await dispatcher.request({
      origin,
      path: pathname + search,
      method,
      headers,
      signal: AbortSignal.timeout(AUTH_TIMEOUT_MS),
    });
    answer.body.dump().catch(() => undefined);
    return { status: answer.statusCode, headers: answer.headers };
  } catch (error) {
    log.warn('auth-url gave no answer', { route: flow.route, error });
    throw new Failure(500, 'auth-failed', 'the authentication service gave no answer');
  }
}

function signInUrl(flow: Flow, url: string, parameter: string): string {
  if (url.includes(`?${parameter}=`) || url.includes(`&${parameter}=`)) return url;
  return `${url}${url.includes('?') ? '&' : '?'}${parameter}=${encodeURIComponent(urlOf(flow))}`;
}

export function askAuthService(options: ExternalAuthOptions): Stage {
  const { signIn, returnParameter, copied } = options;
  return (next) => (flow) =>
    whenKnown(flow, ask(flow, options), ({ status, headers }) => {
      const { exchange } = flow;
      const cookies = valuesOf(headers, 'set-cookie');
      if (cookies.length > 0) {
        new HeadFilter(exchange, (head) => cookies.forEach((each) => head.headers.append('Set-Cookie', each)));
      }

      if (status >= 200 && status < 300) {
        const fields = copied.flatMap((name) => valuesOf(headers, name).map((value): Field => [name, value]));
        vouchFor(flow, copied, fields);
        next(flow);
      } else if (status === 401 && signIn) {
        reply(exchange, 302, Headers.from({ location: signInUrl(flow, signIn(flow), returnParameter) }));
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
