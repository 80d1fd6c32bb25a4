import { connect } from 'node:net';
import type { OnReadOpts, Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import type { Address } from '../../core/address.js';
import { messageOf } from '../../core/log.js';
import { CallError } from './call.js';

export interface DialOptions {
  /** Long enough for one lost SYN to be sent again, by default. */
  connectTimeoutMs?: number;
  tls?: ConnectionOptions;
  /** Says why a connection that was just made must not be used, or nothing. */
  veto?: (socket: Socket) => string | undefined;
}

const CONNECT_TIMEOUT_MS = 3000;
/** TCP keep-alive finds a peer that vanished from a connection with nothing to say. */
export const KEEP_ALIVE_MS = 30_000;

/** The address gave no reply at all. */
export class DialTimeout extends CallError {}

/** Opens a connection, or rejects with a `connect` CallError. The socket's errors are left to its `close` event. */
export async function dial(address: Address, options: DialOptions, onread?: OnReadOpts): Promise<Socket> {
  const { connectTimeoutMs = CONNECT_TIMEOUT_MS, tls, veto } = options;
  try {
    const settings = { host: address.host, port: address.port, allowHalfOpen: true, onread };
    const socket = tls ? (await import('node:tls')).connect({ ...tls, ...settings }) : connect(settings);
    let timer: NodeJS.Timeout | undefined;
    try {
      await new Promise((resolve, reject) => {
        socket.once(tls ? 'secureConnect' : 'connect', resolve).on('error', reject);
        // Timers run before I/O: after a stall, a connection that is ready gets its turn first.
        const expire = () => setImmediate(reject, new DialTimeout('connect', `timed out after ${connectTimeoutMs} ms`));
        timer = setTimeout(expire, connectTimeoutMs);
      });
      const objection = veto?.(socket);
      if (objection) throw new Error(objection);
    } catch (error) {
      socket.destroy();
      throw error;
    } finally {
      clearTimeout(timer);
    }
    return socket.setNoDelay(true).setKeepAlive(true, KEEP_ALIVE_MS);
  } catch (error) {
    if (error instanceof DialTimeout) throw error;
    // The code alone, where there is one: the message names addresses that a client outside need not learn.
    throw new CallError('connect', (error as NodeJS.ErrnoException).code ?? messageOf(error));
  }
}
