import type { Exchange } from '../../proxy/exchange.js';
import { Headers } from '../../proxy/headers.js';

/**
 * The request's body, or undefined when it is over `limit` or is cut short. Unlike `readBody` it refuses nothing: the
 * body can be forwarded afterwards, whatever its size.
 */
export function peekBody(exchange: Exchange, limit: number): Promise<Buffer | undefined> {
  const { body, request } = exchange;
  if (!body) return Promise.resolve(Buffer.alloc(0));
  if (Number(request.headers.get('content-length')) > limit) return Promise.resolve(undefined);
  if (request.headers.delete('expect') !== undefined && !body.complete) {
    exchange.response.inform({ status: 100, headers: new Headers() });
  }
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    let size = 0;
    body.tap({
      write(chunk) {
        if (size > limit) return true;
        size += chunk.length;
        chunks.push(chunk);
        if (size > limit) {
          chunks.length = 0;
          resolve(undefined);
          return true;
        }
        // A body that nobody forwards yet pauses the client after each chunk, so ask for the next.
        queueMicrotask(() => {
          if (!body.complete) body.resume();
        });
        return true;
      },
      end: () => resolve(size > limit ? undefined : Buffer.concat(chunks, size)),
      abort: () => resolve(undefined),
    });
  });
}
