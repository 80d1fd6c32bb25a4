import { ACME_PATH } from '../../stages/redirect.js';
import type { RedirectOptions } from '../../stages/redirect.js';
import { defineFamily, key } from './family.js';
import { urlTemplate } from './template.js';
import { flag, integer } from './values.js';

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
    if (!values['ssl-redirect']) return 'never';
    return dialect === 'nginx' ? 'with-certificate' : 'always';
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
  read(values): RedirectOptions | undefined {
    const kind = values['temporal-redirect'] ? 'temporal' : 'permanent';
    const location = values[`${kind}-redirect`];
    return location && { location, status: values[`${kind}-redirect-code`] };
  },
});
