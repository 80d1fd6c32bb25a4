import { connect, isIP } from 'node:net';
import type { Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { messageOf, parseAddress } from '../../kit/index.js';
import { encodeFrame, FrameReader, signed } from './frames.js';
import type { Command, Login } from './frames.js';

export interface ConnectionOptions {
  timeoutMs: number;
  tls: { ca: string | undefined; rejectUnauthorized: boolean } | undefined;
  login: Login | undefined;
}

/** One connection to a name server or a broker. It is closed at its first failure. */
export class Connection {
  failure: Error | undefined;

  private readonly socket: Socket;
  private readonly waiting = new Map<number, (answer: Command | Error) => void>();
  private lastOpaque = 0;

  constructor(
    private readonly address: string,
    private readonly options: ConnectionOptions,
    onEnd: () => void,
  ) {
    const place = parseAddress(address);
    if (!place) throw new Error(`${JSON.stringify(address)} is not HOST:PORT`);
    const servername = isIP(place.host) ? undefined : place.host;
    this.socket = options.tls ? connectTls({ ...place, ...options.tls, servername }) : connect(place);
    const reader = new FrameReader();
    this.socket.setNoDelay(true).on('error', (error) => this.end(error));
    this.socket.on('close', () => {
      this.end('the connection was closed');
      onEnd();
    });
    this.socket.on('data', (chunk: Buffer) => {
      try {
        for (const command of reader.read(chunk)) {
          if (command.isResponse) this.waiting.get(command.opaque)?.(command);
        }
      } catch (error) {
        this.end(error);
      }
    });
  }

  ask(code: number, given: Record<string, string>, body: Buffer = Buffer.alloc(0)): Promise<Command> {
    if (this.failure) return Promise.reject(this.failure);
    const { login, timeoutMs } = this.options;
    const opaque = (this.lastOpaque + 1) % 2 ** 31;
    this.lastOpaque = opaque;
    const fields = login ? signed(given, body, login) : given;
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => this.end(`no answer in ${timeoutMs} ms`), timeoutMs);
      this.waiting.set(opaque, (answer) => {
        clearTimeout(timer);
        this.waiting.delete(opaque);
        if (answer instanceof Error) reject(answer);
        else resolve(answer);
      });
      this.socket.write(encodeFrame({ code, opaque, isResponse: false, remark: '', fields, body }));
    });
  }

  end(cause: unknown): void {
    this.failure ??= new Error(`${this.address}: ${messageOf(cause)}`);
    this.socket.destroy();
    for (const settle of this.waiting.values()) settle(this.failure);
  }
}
