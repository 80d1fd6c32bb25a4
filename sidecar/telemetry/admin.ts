import { isLoopback, parseAddress } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import { pathOf } from '../../core/request-values.js';
import type { Exchange } from '../proxy/exchange.js';
import { fail, Failure, reply } from '../proxy/failure.js';
import { Headers } from '../proxy/headers.js';
import { Listener } from '../proxy/listener.js';

export interface Answer {
  status: number;
  type: string;
  body: string;
}

export const text = (status: number, body: string): Answer => ({
  status,
  type: 'text/plain; charset=utf-8',
  body: `${body}\n`,
});
export const json = (value: unknown): Answer => ({
  status: 200,
  type: 'application/json',
  body: `${JSON.stringify(value, undefined, 2)}\n`,
});

interface Route {
  /** Whatever changes state or shows configuration is for `loopback`. */
  audience: 'anyone' | 'loopback';
  answer: (exchange: Exchange) => Answer | Promise<Answer>;
}

/** A web page in a browser on this machine also connects from loopback, but with an Origin or under another name. */
function isLocal({ peer, request }: Exchange): boolean {
  const named = parseAddress(request.authority, 80)?.host ?? '';
  return isLoopback(peer.remote.host) && isLoopback(named) && request.headers.get('origin') === undefined;
}

/** The admin port: health, metrics and configuration. */
export class Admin {
  readonly listener = new Listener({
    limits: { maxConnections: 256, idleTimeoutMs: 300_000 },
    handle: (exchange) => void this.handle(exchange).catch((error: unknown) => fail(exchange, error)),
  });
  private readonly routes = new Map<string, Route>();

  get address(): Address {
    return this.listener.address;
  }

  /** `pattern` is a method and a path, such as `GET /metrics`. */
  route(pattern: string, audience: Route['audience'], answer: Route['answer']): void {
    this.routes.set(pattern, { audience, answer });
  }

  private async handle(exchange: Exchange): Promise<void> {
    const { method, target } = exchange.request;
    const route = this.routes.get(`${method === 'HEAD' ? 'GET' : method} ${pathOf(target)}`);
    if (!route) throw new Failure(404, 'not-found', `the admin port serves ${[...this.routes.keys()].join(', ')}`);
    if (route.audience === 'loopback' && !isLocal(exchange)) {
      throw new Failure(403, 'forbidden', 'this answers loopback only');
    }
    const { status, type, body } = await route.answer(exchange);
    reply(exchange, status, Headers.from({ 'content-type': type, 'cache-control': 'no-store' }), body);
  }
}
