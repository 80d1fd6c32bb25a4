import { reply } from '../../proxy/failure.js';
import { Headers } from '../../proxy/headers.js';
import { HeadFilter } from '../../proxy/response-filter.js';
import type { Stage } from '../../routing/flow.js';

export interface CorsOptions {
  /** Undefined allows every origin. */
  origins: RegExp | undefined;
  /** Answers with `*` in place of the request's origin. */
  sendsStar: boolean;
  /** This and the next two are lists with commas, as they are sent. */
  methods: string;
  headers: string;
  exposed: string | undefined;
  credentials: boolean;
  maxAgeSeconds: number;
}

const GRANTS = ['allow-origin', 'allow-credentials', 'allow-methods', 'allow-headers', 'expose-headers', 'max-age'];

export function allowOrigins(options: CorsOptions): Stage {
  const { origins, sendsStar, methods, exposed, credentials } = options;
  const maxAge = String(options.maxAgeSeconds);

  const grant = (headers: Headers, from: string | undefined): boolean => {
    for (const name of GRANTS) headers.delete(`access-control-${name}`);
    if (!sendsStar && !/(?:^|,)\s*origin\s*(?:,|$)/i.test(headers.get('vary') ?? '')) headers.append('Vary', 'Origin');
    const allowed = sendsStar ? '*' : from;
    if (allowed === undefined) return false;
    if (!sendsStar && origins?.test(allowed) === false) return false;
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
      const wanted = options.headers === '*' ? asked.get('access-control-request-headers') : undefined;
      headers.append('Access-Control-Allow-Methods', methods === '*' ? method : methods);
      headers.append('Access-Control-Allow-Headers', wanted ?? options.headers);
      headers.append('Access-Control-Max-Age', maxAge);
    }
    reply(exchange, 204, headers);
  };
}
