// A liveness or startup probe goes to an alias port. For the node's addresses, the rules redirect that to the application.
// Any other address finds one of these listeners, which serves a kubelet as well, and is no way round the sidecar.
import { createServer } from 'node:net';
import type { Server, Socket } from 'node:net';
import { log, messageOf } from '../../../core/log.js';
import type { Probe } from '../../../core/probe.js';
import { dial } from '../../proxy/dial.js';
import type { Exchange } from '../../proxy/exchange.js';
import { fail, Failure, reply } from '../../proxy/failure.js';
import { Headers } from '../../proxy/headers.js';
import { Listener } from '../../proxy/listener.js';
import { reset, splice } from '../../proxy/splice.js';
import { failureOf } from './make-probe.js';

const MAX_CONNECTIONS = 16;
const RECHECK_MS = 250;

export class ProbeAliases {
  private readonly listeners: Listener[] = [];
  private readonly servers: Server[] = [];
  private closed = false;
  private advised = false;

  /** `host` is the pod's address. */
  constructor(private readonly host: string) {}

  async open(probe: Probe, port: number): Promise<void> {
    if (probe.type === 'tcp') {
      this.mirrorPort(probe, port);
      return;
    }
    const listener: Listener = new Listener({
      limits: { maxConnections: MAX_CONNECTIONS },
      accept: (socket, peer) => {
        this.advise(socket);
        if (probe.type === 'https') void this.relay(socket, probe);
        else listener.serve(socket, peer);
      },
      handle: (exchange) => void this.answer(exchange, probe).catch((error: unknown) => fail(exchange, error)),
    });
    this.listeners.push(listener);
    await listener.listen({ host: '', port }).catch((error: unknown) => cannotListen(port, error));
  }

  async close(): Promise<void> {
    this.closed = true;
    for (const server of this.servers) server.close();
    await Promise.all(this.listeners.map((listener) => listener.close(0)));
  }

  /** Whatever is asked, the sidecar makes the pod's own probe and tells only how it went. */
  private async answer(exchange: Exchange, probe: Probe): Promise<void> {
    const failure = await failureOf(probe, this.host, exchange.request.headers.get('user-agent'));
    if (failure) throw new Failure(failure.status, 'probe-failed', failure.message);
    if (probe.type !== 'grpc') {
      reply(exchange, 200, new Headers());
      return;
    }
    const { SERVING_MESSAGE } = await import('./grpc-health.js');
    if (exchange.outcome) return;
    exchange.response.start({ status: 200, headers: Headers.from({ 'content-type': 'application/grpc' }) });
    exchange.response.write(SERVING_MESSAGE);
    exchange.response.end(Headers.from({ 'grpc-status': '0' }));
  }

  /** The sidecar has no certificate, and passes TLS unread on the application's own port too. */
  private async relay(socket: Socket, { port }: Probe): Promise<void> {
    try {
      splice(socket, await dial({ host: this.host, port }, {}));
    } catch {
      reset(socket);
    }
  }

  /** A TCP probe passes as soon as the kernel accepts it, so the alias is open only while the application's port was. */
  private mirrorPort(probe: Probe, port: number): void {
    let checking = false;
    const check = async () => {
      checking = true;
      const failure = await failureOf(probe, this.host);
      checking = false;
      if (this.closed) return;
      if (failure) {
        server.close();
        setTimeout(() => void check(), RECHECK_MS).unref();
      } else if (!server.listening) {
        server.listen(port);
      }
    };
    const server = createServer((socket) => {
      this.advise(socket);
      socket.destroy();
      if (!checking) void check();
    });
    this.servers.push(server.on('error', (error) => cannotListen(port, error)));
    void check();
  }

  private advise({ remoteAddress }: Socket): void {
    if (this.advised) return;
    this.advised = true;
    log.warn('a probe depends on the sidecar; if this is the kubelet, add its address to lanemesh.io/probe-sources', {
      from: remoteAddress,
    });
  }
}

function cannotListen(port: number, error: unknown): void {
  log.warn(`cannot listen on a probe's alias port: ${messageOf(error)}`, { port });
}
