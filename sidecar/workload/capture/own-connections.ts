import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { createServer } from 'node:net';
import type { AddressInfo, Socket } from 'node:net';
import { canonicalHost, formatAddress } from '../../../core/address.js';
import type { Address } from '../../../core/address.js';
import { dial } from '../../proxy/dial.js';

const CHANNEL = 'net.client.socket';

export function wrongIds(): string {
  const ids = `uid ${process.geteuid?.()} and gid ${process.getegid?.()}`;
  return `the sidecar's own connections are captured: it runs with ${ids}, which must be the --proxy-uid and --proxy-gid of lanemesh capture`;
}

/** Whether a connection from this process to one of the machine's addresses is redirected on its way. */
export async function isCaptured(host: string): Promise<boolean> {
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(0, host), 'listening');
    (await dial({ host, port: (server.address() as AddressInfo).port }, {})).destroy();
    return false;
  } catch (error) {
    return server.listening && (error as Error).message === 'ECONNREFUSED';
  } finally {
    server.close();
  }
}

/** The connections that this process has opened. If the rules send one back to it, passing it on would never end. */
export class OwnConnections {
  /** Sockets that are still connecting, each with its destination. */
  private readonly connecting = new Map<Socket, string>();
  /** The source port and destination of each connected socket. */
  private readonly open = new Set<string>();

  constructor() {
    subscribe(CHANNEL, this.onSocket);
  }

  has(source: Address, destination: Address): boolean {
    const wanted = formatAddress(destination);
    if (this.open.has(`${source.port} ${wanted}`)) return true;
    // The listener may accept one of these connections before the socket that opened it emits `connect`.
    for (const [socket, target] of this.connecting) {
      if (target === wanted && socket.localPort === source.port) return true;
    }
    return false;
  }

  close(): void {
    unsubscribe(CHANNEL, this.onSocket);
  }

  private readonly onSocket = (message: unknown): void => {
    const { socket } = message as { socket: Socket };
    let key = '';
    socket
      .on('connectionAttempt', (host, port) => {
        this.connecting.set(socket, formatAddress({ host: canonicalHost(host), port }));
      })
      .once('connect', () => {
        const destination = this.connecting.get(socket);
        if (destination === undefined) return;
        this.connecting.delete(socket);
        key = `${socket.localPort} ${destination}`;
        this.open.add(key);
      })
      .once('close', () => {
        this.connecting.delete(socket);
        this.open.delete(key);
      });
  };
}
