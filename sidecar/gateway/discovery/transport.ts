import { isIP } from 'node:net';
import { checkServerIdentity, createSecureContext } from 'node:tls';
import type { ConnectionOptions } from 'node:tls';
import { messageOf } from '../../../core/log.js';
import type { UpstreamProtocol } from '../../proxy/connection-pool.js';
import { memoised } from '../sources/objects.js';
import type { SecretData, SecretName } from '../sources/objects.js';
import { authorityIn } from '../tls/secrets.js';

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

/** How the gateway speaks to a service. */
export interface TransportOptions {
  /** By default the Service's port decides. */
  protocol?: keyof typeof TRANSPORTS;
  /** Holds the gateway's client certificate, the service's authority, or both. */
  secret?: SecretName;
  /** Whether the service's certificate is checked. */
  verify?: boolean;
  /** Where `verify` is not given, checks the certificate if the Secret holds an authority. */
  verifyWithAuthority?: boolean;
  /** The name that a checked certificate must hold, and that SNI sends. */
  name?: string;
  /** Whether SNI is sent. By default it is only for an ExternalName. */
  sendName?: boolean;
}

/** A port that is merely named `https` is often plain HTTP behind a load balancer, so that name decides nothing. */
export function transportFor({ protocol, secret }: TransportOptions, portName = '', appProtocol = ''): Transport {
  if (protocol) return TRANSPORTS[protocol];
  const hint = (appProtocol.replace('kubernetes.io/', '') || portName).toLowerCase();
  const http2 = /^(?:grpcs?|http2|h2c)(?:$|-(?!web))/.test(hint);
  const tls = secret !== undefined || /^grpcs(?:$|-)/.test(hint) || appProtocol.toLowerCase() === 'https';
  return { protocol: http2 ? 'http2' : undefined, tls };
}

/** The context for the gateway as a TLS client, or what is wrong with the Secret. */
export const clientContext = memoised((secret: SecretData) => {
  const cert = secret.get('tls.crt');
  const privateKey = secret.get('tls.key');
  const ca = authorityIn(secret);
  if (!ca && !cert) return 'holds neither tls.crt nor ca.crt';
  if (cert && !privateKey) return 'holds no tls.key';
  try {
    return createSecureContext({ cert, key: privateKey, ca });
  } catch (error) {
    return `cannot be used: ${messageOf(error)}`;
  }
});

/** Undefined when the Secret that the options name is missing or unusable. */
export function upstreamTls(
  options: TransportOptions,
  secret: SecretData | undefined,
  names: { service: string; external: string | undefined },
): ConnectionOptions | undefined {
  const secureContext = secret && clientContext(secret);
  if (typeof secureContext === 'string' || (options.secret && !secret)) return undefined;
  const hasAuthority = secret !== undefined && authorityIn(secret) !== undefined;
  const name = options.name ?? names.external;
  const sent = (options.sendName ?? names.external !== undefined) ? (name ?? names.service) : undefined;
  return {
    secureContext,
    servername: sent === undefined || isIP(sent) ? undefined : sent,
    rejectUnauthorized: options.verify ?? (options.verifyWithAuthority === true && hasAuthority),
    // A pod's address is in no certificate, so with no name a private authority's signature is enough.
    checkServerIdentity: (_, certificate) =>
      name === undefined && hasAuthority ? undefined : checkServerIdentity(name ?? names.service, certificate),
  };
}
