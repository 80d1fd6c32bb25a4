import { hostOf } from '../../../core/request-values.js';
import { reply } from '../../proxy/failure.js';
import { Headers } from '../../proxy/headers.js';
import type { Flow, Stage } from '../../routing/flow.js';
import { schemeOf } from './forwarded.js';

export interface RedirectOptions {
  status: number;
  location: (flow: Flow) => string;
}

export interface HttpsRedirectOptions {
  /** `with-certificate` redirects only the hosts for which the gateway itself ends TLS. */
  when: 'always' | 'with-certificate';
}

/** A certificate authority asks for this over plain HTTP, before there is a certificate. */
export const ACME_PATH = '/.well-known/acme-challenge/';

export function sendRedirect({ exchange }: Flow, status: number, location: string): void {
  reply(exchange, status, Headers.from({ location }));
}

export function redirectTo({ location, status }: RedirectOptions): Stage {
  return () => (flow) => sendRedirect(flow, status, location(flow));
}

/** `hasCertificate` is undefined when the gateway does not listen for TLS. */
export function redirectToHttps(
  { when }: HttpsRedirectOptions,
  hasCertificate: ((host: string) => boolean) | undefined,
): Stage | undefined {
  const applies = when === 'always' ? () => true : hasCertificate;
  if (!applies) return undefined;
  return (next) => (flow) => {
    const { authority, target } = flow.exchange.request;
    if (schemeOf(flow) === 'https' || !applies(hostOf(authority)) || target.startsWith(ACME_PATH)) next(flow);
    else sendRedirect(flow, 308, `https://${hostOf(authority)}${target}`);
  };
}
