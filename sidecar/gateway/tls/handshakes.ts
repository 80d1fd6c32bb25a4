import type { TLSSocket } from 'node:tls';
import { Failure } from '../../proxy/failure.js';
import type { Flow, Stage } from '../../routing/flow.js';
import { vouchFor } from '../../routing/vouched.js';
import type { Field } from '../../routing/vouched.js';
import type { Site } from '../routes/route.js';
import type { Objects } from '../sources/objects.js';
import { readAuthority } from './secrets.js';
import type { Authority } from './secrets.js';

interface Handshake {
  host: string | undefined;
  versions: string;
  /** The digest of the authority that the client was checked against. */
  authority: string | undefined;
  /** What the backend is told of the client's certificate. Undefined when it showed none. */
  client: { verified: boolean; subject: string; issuer: string; pem: string } | undefined;
}

const CLIENT_HEADERS = ['ssl-client-verify', 'ssl-client-subject-dn', 'ssl-client-issuer-dn', 'ssl-client-cert'];

const handshakes = new WeakMap<TLSSocket, Handshake>();

const versionsOf = (site: Site | undefined) => JSON.stringify(site?.handshake ?? null);
/** RFC 2253 has the parts in the opposite order. */
const distinguishedName = (lines = '') => lines.split('\n').reverse().join();

export function authorityFor(site: Site | undefined, objects: Objects): Authority | undefined {
  const name = site?.clientCertificate?.secret;
  const secret = name && objects.secretFor(name);
  const authority = secret && readAuthority(secret);
  return typeof authority === 'object' ? authority : undefined;
}

export function noteHandshake(socket: TLSSocket, site: Site | undefined, authority: string | undefined): void {
  // Node calls a resumed session authorized even when it never had a certificate, so the certificate itself is asked for.
  const shown = authority === undefined ? undefined : socket.getPeerX509Certificate();
  const client = shown && {
    verified: socket.authorized,
    subject: distinguishedName(shown.subject),
    issuer: distinguishedName(shown.issuer),
    pem: encodeURIComponent(shown.toString()),
  };
  handshakes.set(socket, { host: site?.host, versions: versionsOf(site), authority, client });
}

function misdirected({ exchange }: Flow): Failure {
  // An HTTP/2 client tries again on a new connection by itself. Others would stay on this one.
  if (exchange.request.version !== '2') exchange.onDone(() => setImmediate(() => exchange.peer.tls?.end()));
  return new Failure(421, 'misdirected', "this connection was not made under this host's TLS settings; open another");
}

/** A client can name one host in its handshake and another in its request. It must not get the first one's laxer rules. */
export function checkHandshake(site: Site): Stage {
  const versions = versionsOf(site);
  return (next) => (flow) => {
    const { tls } = flow.exchange.peer;
    const made = tls && handshakes.get(tls);
    if (made && made.versions !== versions && made.host !== site.host) throw misdirected(flow);
    next(flow);
  };
}

export function checkClientCertificate(site: Site, objects: Objects): Stage | undefined {
  if (!site.clientCertificate) return undefined;
  const { optional, passOn } = site.clientCertificate;
  return (next) => (flow) => {
    const { peer } = flow.exchange;
    const authority = authorityFor(site, objects);
    if (!authority)
      throw new Failure(503, 'closed', "this host's certificate authority cannot be read; see the gateway's log");
    const made = peer.tls && handshakes.get(peer.tls);
    if (made && made.authority !== authority.digest) throw misdirected(flow);
    const client = made?.client;
    if (client ? !client.verified : !optional) {
      throw new Failure(
        403,
        'forbidden',
        client ? 'the client certificate is not trusted' : 'a client certificate is needed',
      );
    }
    const fields: Field[] = [['ssl-client-verify', client ? 'SUCCESS' : 'NONE']];
    if (client) fields.push(['ssl-client-subject-dn', client.subject], ['ssl-client-issuer-dn', client.issuer]);
    if (client && passOn) fields.push(['ssl-client-cert', client.pem]);
    vouchFor(flow, CLIENT_HEADERS, fields);
    next(flow);
  };
}
