import type { TransportOptions } from '../../discovery/transport.js';
import { defineFamily, key } from './family.js';
import type { Dialect } from './family.js';
import { flag, hostName, secretName, oneOf } from './values.js';

export const backendProtocol = defineFamily({
  title: 'Backend protocol',
  scope: 'service',
  notes: `Without \`backend-protocol\`, the Service port's \`appProtocol\` or name decides: \`grpc\`, \`grpcs\`, \`http2\` or \`h2c\`, alone or before a
hyphen, or an \`appProtocol\` of \`https\`. A gRPC request always goes on in HTTP/2. Under the nginx prefix these apply to their own Ingress only.`,
  keys: {
    'backend-protocol': key(
      oneOf('HTTP', 'HTTPS', 'HTTP2', 'GRPC', 'GRPCS'),
      'How the backend is spoken to. `HTTP2` and `GRPC` have no TLS.',
    ),
    'proxy-ssl-secret': key(
      secretName,
      "A Secret with the gateway's client certificate (`tls.crt`, `tls.key`), the backend's authority (`ca.crt`), or both. Without `backend-protocol` it turns TLS on.",
    ),
    'proxy-ssl-verify': key(
      flag,
      "Checks the backend's certificate against `ca.crt`, or else the public authorities. By default that is done only under the Higress and MSE prefixes, when there is a `ca.crt`.",
    ),
    'proxy-ssl-name': key(
      hostName,
      "The name that a checked certificate must hold, and that SNI sends. An ExternalName's is the default.",
    ),
    'proxy-ssl-server-name': key(flag, 'Whether SNI is sent. By default it is only for an ExternalName.'),
  },
  read: (values, { dialect }): TransportOptions & { dialect: Dialect } => ({
    protocol: values['backend-protocol'],
    secret: values['proxy-ssl-secret'],
    verify: values['proxy-ssl-verify'],
    name: values['proxy-ssl-name'],
    sendName: values['proxy-ssl-server-name'],
    verifyWithAuthority: dialect === 'higress',
    dialect,
  }),
});
