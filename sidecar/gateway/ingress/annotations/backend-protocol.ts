import { isIP } from 'node:net';
import { checkServerIdentity, createSecureContext } from 'node:tls';
import type { ConnectionOptions } from 'node:tls';
import { messageOf } from '../../../../core/log.js';
import type { UpstreamProtocol } from '../../../proxy/connection-pool.js';
import { remembered } from '../../sources/objects.js';
import type { SecretData } from '../../sources/objects.js';
import { authorityIn } from '../../tls/secrets.js';
import { defineFamily, key } from './family.js';
import type { SettingsOf } from './family.js';
import { flag, hostName, secretName, oneOf } from './values.js';

export interface Transport {
  /** Undefined: HTTP/2 for gRPC, and HTTP/1.1 for the rest. */
  protocol: UpstreamProtocol | undefined;
  tls: boolean;
}

const TRANSPORTS = {
  HTTP: { protocol: undefined, tls: false },
  HTTPS: { protocol: undefined, tls: true },
  HTTP2: { protocol: 'http2', tls: false },
  GRPC: { protocol: 'http2', tls: false },
  GRPCS: { protocol: 'http2', tls: true },
} satisfies Record<string, Transport>;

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
  read: (values, { dialect }) => ({
    protocol: values['backend-protocol'],
    secret: values['proxy-ssl-secret'],
    verify: values['proxy-ssl-verify'],
    name: values['proxy-ssl-name'],
    sendName: values['proxy-ssl-server-name'],
    dialect,
  }),
});

type Settings = Partial<SettingsOf<typeof backendProtocol>>;

/** A port that is merely named `https` is often plain HTTP behind a load balancer, so that name decides nothing. */
export function transportFor({ protocol, secret }: Settings, portName = '', appProtocol = ''): Transport {
  if (protocol) return TRANSPORTS[protocol];
  const hint = (appProtocol.replace('kubernetes.io/', '') || portName).toLowerCase();
  const http2 = /^(?:grpcs?|http2|h2c)(?:$|-(?!web))/.test(hint);
  const tls = secret !== undefined || /^grpcs(?:$|-)/.test(hint) || appProtocol.toLowerCase() === 'https';
  return { protocol: http2 ? 'http2' : undefined, tls };
}

/** The context for a `proxy-ssl-secret`, or what is wrong with the Secret. */
export const clientContext = remembered((secret: SecretData) => {
  const [cert, privateKey, ca] = [secret.get('tls.crt'), secret.get('tls.key'), authorityIn(secret)];
  if (!ca && !cert) return 'holds neither tls.crt nor ca.crt';
  if (cert && !privateKey) return 'holds no tls.key';
  try {
    return createSecureContext({ cert, key: privateKey, ca });
  } catch (error) {
    return `cannot be used: ${messageOf(error)}`;
  }
});

/** Undefined when the Secret that the settings name is missing or unusable. */
export function upstreamTls(
  settings: Settings,
  secret: SecretData | undefined,
  names: { service: string; external: string | undefined },
): ConnectionOptions | undefined {
  const secureContext = secret && clientContext(secret);
  if (typeof secureContext === 'string' || (settings.secret && !secret)) return undefined;
  const name = settings.name ?? names.external;
  const sent = (settings.sendName ?? names.external !== undefined) ? (name ?? names.service) : undefined;
  return {
    secureContext,
    servername: sent === undefined || isIP(sent) ? undefined : sent,
    rejectUnauthorized: settings.verify ?? (settings.dialect === 'higress' && !!secret && !!authorityIn(secret)),
    // A pod's address is in no certificate, so with no name a private authority's signature is enough.
    checkServerIdentity: (_, certificate) =>
      name === undefined && secret && authorityIn(secret)
        ? undefined
        : checkServerIdentity(name ?? names.service, certificate),
  };
}
