import { randomUUID } from 'node:crypto';
import { cookieValue } from '../../../core/request-values.js';
import { HeadFilter } from '../../proxy/response-filter.js';
import { byHash } from '../../routing/balancer.js';
import type { Balancer } from '../../routing/balancer.js';
import { Slot } from '../../routing/flow.js';
import type { Stage } from '../../routing/flow.js';
import { schemeOf } from './forwarded.js';

export interface AffinityOptions {
  /** The session cookie's. */
  name: string;
  /** As they stand in `Set-Cookie`, without `Secure`. */
  attributes: string;
  /** Marks the cookie `Secure` over plain HTTP too. */
  secure: boolean;
}

const sessionId = new Slot<string>({ inherited: true });

/** Picks an endpoint by the session that `keepSession` found or began. */
export const bySession: Balancer = (candidates, flow) => byHash(candidates, flow.get(sessionId) ?? '');

export function keepSession({ name, attributes, secure }: AffinityOptions): Stage {
  return (next) => (flow) => {
    let session = cookieValue(flow.exchange.request.headers.get('cookie'), name);
    if (!session) {
      session = randomUUID();
      const cookie = `${name}=${session}; ${attributes}${secure || schemeOf(flow) === 'https' ? '; Secure' : ''}`;
      new HeadFilter(flow.exchange, ({ headers }) => headers.append('Set-Cookie', cookie));
    }
    flow.set(sessionId, session);
    next(flow);
  };
}
