import { hostOf } from '../../../../core/request-values.js';
import { reply } from '../../../proxy/failure.js';
import { Headers } from '../../../proxy/headers.js';
import type { Flow, Stage } from '../../../routing/flow.js';
import { schemeOf } from '../../stages/forwarded.js';
import { defineFamily, key } from './family.js';
import type { Dialect, SettingsOf } from './family.js';
import { urlTemplate } from './template.js';
import { flag, integer } from './values.js';

/** A certificate authority asks for this over plain HTTP, before there is a certificate. */
const ACME_PATH = '/.well-known/acme-challenge/';

export const httpsRedirect = defineFamily({
  title: 'Redirect to HTTPS',
  scope: 'route',
  notes: `The status is 308. With \`--tls-listen\`, a host that is listed under \`tls\` redirects by default, unless all of its Ingress's
annotations have the Higress or MSE prefix. Paths under \`${ACME_PATH}\` never redirect.`,
  keys: {
    'ssl-redirect': key(
      flag,
      'Redirects plain HTTP. Under the nginx prefix it does so only for a host that is listed under `tls`.',
    ),
    'force-ssl-redirect': key(
      flag,
      'Redirects in any case, for when TLS ends at a proxy that `--trusted-proxies` names.',
      'false',
    ),
  },
  read(values, { dialect }) {
    if (values['force-ssl-redirect']) return 'always';
    if (values['ssl-redirect'] === undefined) return undefined;
    return !values['ssl-redirect'] ? 'never' : dialect === 'nginx' ? 'with-certificate' : 'always';
  },
});

export const redirect = defineFamily({
  title: 'Redirect',
  scope: 'route',
  keys: {
    'permanent-redirect': key(urlTemplate, 'Sends every request there.'),
    'permanent-redirect-code': key(integer(300, 308), 'Its status.', '301'),
    'temporal-redirect': key(urlTemplate, 'Sends every request there, in preference to a permanent redirect.'),
    'temporal-redirect-code': key(integer(300, 308), 'Its status.', '302'),
  },
  read(values) {
    const kind = values['temporal-redirect'] ? 'temporal' : 'permanent';
    const location = values[`${kind}-redirect`];
    return location && { location, status: values[`${kind}-redirect-code`] };
  },
});

export function sendTo({ exchange }: Flow, status: number, location: string): void {
  reply(exchange, status, Headers.from({ location }));
}

export function redirectTo({ location, status }: SettingsOf<typeof redirect>): Stage {
  return () => (flow) => sendTo(flow, status, location(flow));
}

/** `hasCertificate` is undefined when the gateway does not listen for TLS. */
export function redirectToHttps(
  asked: SettingsOf<typeof httpsRedirect> | undefined,
  dialect: Dialect,
  hasCertificate: ((host: string) => boolean) | undefined,
): Stage | undefined {
  const when = asked ?? (dialect === 'nginx' ? 'with-certificate' : 'never');
  const applies = when === 'always' ? () => true : when === 'never' ? undefined : hasCertificate;
  if (!applies) return undefined;
  return (next) => (flow) => {
    const { authority, target } = flow.exchange.request;
    if (schemeOf(flow) === 'https' || !applies(hostOf(authority)) || target.startsWith(ACME_PATH)) next(flow);
    else sendTo(flow, 308, `https://${hostOf(authority)}${target}`);
  };
}
