import type { Socket } from 'node:net';
import { createServer, DEFAULT_CIPHERS } from 'node:tls';
import type { Server, TLSSocket } from 'node:tls';
import { canonicalHost } from '../../../core/address.js';
import { BoundedMap } from '../../../core/bounded-map.js';
import { log } from '../../../core/log.js';
import type { Peer } from '../../proxy/exchange.js';
import type { Listener } from '../../proxy/listener.js';
import type { Certificates } from './certificates.js';
import { MAX_HELLO_BYTES, serverNameIn } from './client-hello.js';
import { noteHandshake } from './handshakes.js';
import type { HostTls } from './handshakes.js';

const MAX_SERVERS = 4096;
/** A fatal `unrecognized_name` alert. */
const NO_SUCH_HOST = Buffer.from([21, 3, 3, 0, 2, 2, 112]);

const connectionKey = ({ remoteAddress, remotePort, localAddress }: Socket) =>
  [remoteAddress, remotePort, localAddress].join();

/**
 * Ends TLS. Node fixes versions, ciphers and the request for a client certificate before it reads the host's name, so the
 * name is read here first, and the connection is handed to a server that was made for that host's settings.
 */
export class Terminator {
  /** By their settings. None of them listens. Each has ticket keys of its own, so no session passes between them. */
  private readonly servers = new BoundedMap<string, Server>(MAX_SERVERS);
  private readonly handshaking = new Map<string, (secure: TLSSocket) => void>();

  constructor(
    private readonly certificates: Certificates,
    private readonly settingsFor: (host: string) => HostTls | undefined,
  ) {}

  accept(socket: Socket, peer: Peer, listener: Listener): void {
    const key = connectionKey(socket);
    const timer = setTimeout(() => socket.destroy(), listener.limits.headerTimeoutMs);
    const finish = () => {
      clearTimeout(timer);
      this.handshaking.delete(key);
    };
    socket.once('close', finish);

    let seen = Buffer.alloc(0);
    const onEnd = () => socket.destroy();
    const onData = (chunk: Buffer) => {
      seen = Buffer.concat([seen, chunk]);
      const name = serverNameIn(seen);
      if (name === undefined) {
        if (seen.length > MAX_HELLO_BYTES) socket.destroy();
        return;
      }
      const host = canonicalHost(name);
      const settings = this.settingsFor(host);
      const chosen = this.serverFor(host, settings);
      socket.off('data', onData);
      if (!chosen) {
        socket.end(NO_SUCH_HOST);
        return;
      }
      this.handshaking.set(key, (secure) => {
        socket.off('close', finish);
        finish();
        noteHandshake(secure, settings, chosen.authority);
        listener.serve(secure, { ...peer, tls: secure });
      });
      socket.pause().off('end', onEnd).unshift(seen);
      chosen.server.emit('connection', socket);
    };
    socket.on('data', onData).on('end', onEnd).resume();
  }

  private serverFor(host: string, settings: HostTls | undefined): { server: Server; authority?: string } | undefined {
    const pair = this.certificates.find(host);
    if (!pair) return undefined;
    const { minVersion = 'TLSv1.2', maxVersion, ciphers = DEFAULT_CIPHERS } = settings?.handshake ?? {};
    const authority = settings?.clientCertificate?.currentAuthority();
    const key = [pair.digest, authority?.digest, minVersion, maxVersion, ciphers].join();
    let server = this.servers.use(key);
    try {
      server ??= createServer({
        cert: pair.cert,
        key: pair.key,
        ca: authority?.ca,
        crl: authority?.crl,
        // A client without a good certificate is told so in HTTP, where it can read why.
        requestCert: authority !== undefined,
        rejectUnauthorized: false,
        minVersion,
        maxVersion,
        // OpenSSL 3 has the signatures of the old versions only at its lowest security level.
        ciphers: minVersion < 'TLSv1.2' ? `${ciphers}:@SECLEVEL=0` : ciphers,
        ALPNProtocols: ['h2', 'http/1.1', 'http/1.0'],
      })
        .on('secureConnection', (secure) => {
          const serve = this.handshaking.get(connectionKey(secure));
          if (serve) serve(secure);
          else secure.destroy();
        })
        .on('tlsClientError', (error, secure) => {
          log.debug('a TLS handshake failed', { error });
          secure.destroy();
        });
    } catch (error) {
      log.error('cannot set up TLS for a host', { host, error });
      return undefined;
    }
    this.servers.set(key, server);
    return { server, authority: authority?.digest };
  }
}
