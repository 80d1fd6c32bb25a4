import { AUTH_TIMEOUT_MS } from '../../stages/external-auth.js';
import { defineFamily, key } from './family.js';
import { urlTemplate } from './template.js';
import type { Template } from './template.js';
import { headerName, listOf, oneOf, refuse, token } from './values.js';
import type { ValueType } from './values.js';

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
request in, 401 and 403 go to the client, and anything else, or no answer in ${AUTH_TIMEOUT_MS / 1000} seconds, gives 500.`,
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
    if (!url) {
      return reading.refuse('auth-url', 'is needed for the other external authentication annotations to be used');
    }
    return {
      url,
      method: values['auth-method'],
      signIn: values['auth-signin'],
      returnParameter: values['auth-signin-redirect-param'],
      copied: values['auth-response-headers'],
    };
  },
});
