import { Failure } from '../../proxy/failure.js';
import type { Flow, Stage } from '../../routing/flow.js';
import { vouchFor } from '../../routing/vouched.js';
import type { Field } from '../../routing/vouched.js';
import { handshakeOf, versionsOf } from '../tls/handshakes.js';
import type { ClientCertificateOptions, HostTls } from '../tls/handshakes.js';

const CLIENT_HEADERS = ['ssl-client-verify', 'ssl-client-subject-dn', 'ssl-client-issuer-dn', 'ssl-client-cert'];

function misdirected({ exchange }: Flow): Failure {
  // An HTTP/2 client tries again on a new connection by itself. Others would stay on this one.
  if (exchange.request.version !== '2') exchange.onDone(() => setImmediate(() => exchange.peer.tls?.end()));
  return new Failure(421, 'misdirected', "this connection was not made under this host's TLS settings; open another");
}

/** A client can name one host in its handshake and another in its request. It must not get the first one's laxer rules. */
export function checkHandshake(host: HostTls): Stage {
  const versions = versionsOf(host);
  return (next) => (flow) => {
    const made = handshakeOf(flow.exchange.peer.tls);
    if (made && made.versions !== versions && made.host !== host.name) throw misdirected(flow);
    next(flow);
  };
}

export function checkClientCertificate({ currentAuthority, optional, passOn }: ClientCertificateOptions): Stage {
  return (next) => (flow) => {
    const authority = currentAuthority();
    if (!authority) {
      throw new Failure(503, 'closed', "this host's certificate authority cannot be read; see the gateway's log");
    }
    const made = handshakeOf(flow.exchange.peer.tls);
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
