import { Client } from 'undici';
import { messageOf } from '../../../../core/log.js';
import { Failure } from '../../../proxy/failure.js';
import { Headers } from '../../../proxy/headers.js';
import { codingOf, READABLE_CODINGS } from '../content-coding.js';
import { BODY_LIMIT, BoundedBody } from '../ai/bounded-body.js';

export interface ConnectionOptions {
  /** The longest wait, in milliseconds, for a response to begin and for each chunk after that. */
  timeout: number;
  /** How many idle connections are kept, and for how many milliseconds. */
  idleCount: number;
  idleTimeout: number;
  verify: boolean;
}

export interface ModelRequest {
  method: string;
  path: string;
  headers: Headers;
  body: Buffer | string;
  signal: AbortSignal;
}

export interface ModelResponse {
  status: number;
  headers: Headers;
  /** Decompressed. It must be read to its end, or the request's signal aborted. */
  body: AsyncIterable<Buffer>;
}

export async function readWhole(body: AsyncIterable<Buffer>): Promise<Buffer> {
  const whole = new BoundedBody();
  for await (const chunk of body) {
    if (!whole.add(chunk)) throw new Failure(502, 'response-too-large', `its response is over ${BODY_LIMIT} bytes`);
  }
  return whole.bytes;
}

/**
 * The connections to one model service. undici's own Pool limits the busy ones, which would queue a request behind
 * streams that last minutes; here only the idle ones are limited.
 */
export class Connections {
  private readonly idle: Client[] = [];
  private closed = false;

  constructor(
    private readonly origin: string,
    private readonly options: ConnectionOptions,
  ) {}

  /** Whatever goes wrong, here or in the body, is thrown as a 502 or 504 Failure. */
  async request({ method, path, headers, body, signal }: ModelRequest): Promise<ModelResponse> {
    signal.throwIfAborted();
    const { timeout, idleCount } = this.options;
    const client = this.idle.pop() ?? this.open();
    // Destroying the client, unlike undici's own signal and timers, also ends a wait for the connection.
    const cancel = () => void client.destroy();
    const late = new Failure(504, 'provider-timeout', `it was silent for ${timeout} ms`);
    const waiting = async <T>(work: Promise<T>): Promise<T> => {
      const timer = setTimeout(() => void client.destroy(late), timeout);
      try {
        return await work;
      } catch (error) {
        throw error instanceof Failure ? error : new Failure(502, 'provider-unreachable', causeOf(error));
      } finally {
        clearTimeout(timer);
      }
    };
    const release = (reusable: boolean) => {
      signal.removeEventListener('abort', cancel);
      if (reusable && !this.closed && !client.destroyed && this.idle.length < idleCount) this.idle.push(client);
      else cancel();
    };
    signal.addEventListener('abort', cancel);

    try {
      const sent = [...headers.raw, 'accept-encoding', READABLE_CODINGS];
      const response = await waiting(client.request({ method, path, headers: sent, body, reset: idleCount === 0 }));
      const received = new Headers();
      for (const [name, values] of Object.entries(response.headers)) {
        for (const value of [values ?? []].flat()) received.append(name, value);
      }
      const coding = codingOf(received.delete('content-encoding'));
      const plain = coding === 'identity' ? undefined : coding?.decoder();
      response.body.on('error', (error) => plain?.destroy(error));
      if (!coding) throw new Failure(502, 'provider-malformed', 'its content-encoding is unknown');
      const chunks = (plain ? response.body.pipe(plain) : response.body).on('error', () => undefined);
      const iterator = chunks[Symbol.asyncIterator]() as AsyncIterator<Buffer, undefined>;
      const read = async function* () {
        let complete = false;
        try {
          let next = await waiting(iterator.next());
          while (!next.done) {
            yield next.value;
            next = await waiting(iterator.next());
          }
          complete = true;
        } finally {
          release(complete);
        }
      };
      return { status: response.statusCode, headers: received, body: read() };
    } catch (error) {
      release(false);
      throw error;
    }
  }

  /** Requests under way run to their end. */
  close(): void {
    this.closed = true;
    for (const client of this.idle.splice(0)) void client.destroy();
  }

  private open(): Client {
    const { idleTimeout, verify, timeout } = this.options;
    return new Client(this.origin, {
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: idleTimeout,
      keepAliveMaxTimeout: idleTimeout,
      // Later than the request's own timer: it only clears away a socket that is still connecting.
      connect: { rejectUnauthorized: verify, timeout: timeout + 1000 },
    });
  }
}

/** A code where there is one: the message of a socket error names addresses, which are not the client's business. */
function causeOf(error: unknown): string {
  const { code } = error as { code?: unknown };
  return `the call failed (${typeof code === 'string' ? code : messageOf(error)})`;
}
