import { Failure } from '../../proxy/failure.js';
import type { Stage } from '../../routing/flow.js';
import type { Accounts } from '../passwords/accounts.js';
import { whenKnown } from './when-known.js';

export interface BasicAuthOptions {
  realm: string;
  /** The stage calls it for each request, so accounts may change while the route stays. With none, it answers 503. */
  currentAccounts: () => Accounts | undefined;
}

export function askForPassword({ realm, currentAccounts }: BasicAuthOptions): Stage {
  const challenge = { 'www-authenticate': `Basic realm="${realm.replace(/["\\]/g, '\\$&')}"` };
  return (next) => (flow) => {
    const accounts = currentAccounts();
    if (!accounts?.size) {
      throw new Failure(503, 'closed', "this route's accounts cannot be read; see the gateway's log");
    }
    const { headers } = flow.exchange.request;
    const credentials = /^basic +([\w+/=-]{1,2048})$/i.exec(headers.get('authorization') ?? '')?.[1];
    whenKnown(flow, credentials !== undefined && accounts.admits(credentials), (admitted) => {
      if (!admitted) throw new Failure(401, 'unauthorized', 'a user name and password are needed', challenge);
      headers.delete('authorization');
      next(flow);
    });
  };
}
