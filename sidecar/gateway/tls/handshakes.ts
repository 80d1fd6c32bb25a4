import type { SecureVersion, TLSSocket } from 'node:tls';
import type { Authority } from './secrets.js';

export interface HandshakeOptions {
  minVersion: SecureVersion;
  maxVersion: SecureVersion;
  /** In OpenSSL's form. By default they are Node's. */
  ciphers: string | undefined;
}

export interface ClientCertificateOptions {
  /** Called for each handshake and request, so the authority may change while routes stay. With none, requests get 503. */
  currentAuthority: () => Authority | undefined;
  /** Also lets in a client that shows no certificate. */
  optional: boolean;
  /** Sends the backend the certificate itself too. */
  passOn: boolean;
}

/** What a host asks of the TLS connections to it. */
export interface HostTls {
  name: string;
  handshake?: HandshakeOptions;
  clientCertificate?: ClientCertificateOptions;
}

/** What a connection was made under. */
interface Handshake {
  host: string | undefined;
  versions: string;
  /** The digest of the authority that the client was checked against. */
  authority: string | undefined;
  /** What the backend is told of the client's certificate. Undefined when it showed none. */
  client: { verified: boolean; subject: string; issuer: string; pem: string } | undefined;
}

const handshakes = new WeakMap<TLSSocket, Handshake>();

export const versionsOf = (host: HostTls | undefined) => JSON.stringify(host?.handshake ?? null);
/** RFC 2253 has the parts in the opposite order. */
const distinguishedName = (lines = '') => lines.split('\n').reverse().join();

export function noteHandshake(socket: TLSSocket, host: HostTls | undefined, authority: string | undefined): void {
  // Node calls a resumed session authorized even when it never had a certificate, so the certificate itself is asked for.
  const shown = authority === undefined ? undefined : socket.getPeerX509Certificate();
  const client = shown && {
    verified: socket.authorized,
    subject: distinguishedName(shown.subject),
    issuer: distinguishedName(shown.issuer),
    pem: encodeURIComponent(shown.toString()),
  };
  handshakes.set(socket, { host: host?.name, versions: versionsOf(host), authority, client });
}

export function handshakeOf(socket: TLSSocket | undefined): Handshake | undefined {
  return socket && handshakes.get(socket);
}
