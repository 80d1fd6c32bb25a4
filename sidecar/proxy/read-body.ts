import type { Exchange } from './exchange.js';
import { Failure } from './failure.js';
import { Headers } from './headers.js';
import type { BodySink } from './message.js';
import { RequestBody } from './request-body.js';

/** Reads a whole request body, which can still be forwarded afterwards. Rejects with a 413 Failure beyond `limit`. */
export function readBody(exchange: Exchange, limit: number): Promise<Buffer> {
  const { body, request } = exchange;
  if (!body) return Promise.resolve(Buffer.alloc(0));
  const tooLarge = () => new Failure(413, 'body-too-large', `the request body is larger than ${limit} bytes`);
  if (Number(request.headers.get('content-length')) > limit) return Promise.reject(tooLarge());
  if (request.headers.delete('expect') !== undefined && !body.complete) {
    exchange.response.inform({ status: 100, headers: new Headers() });
  }

  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const sink: BodySink = {
      write(chunk) {
        size += chunk.length;
        if (size <= limit) chunks.push(chunk);
        else {
          body.unpipe(sink);
          reject(tooLarge());
        }
        return true;
      },
      end(trailers) {
        if (size > limit) return;
        const content = Buffer.concat(chunks, size);
        exchange.body = RequestBody.of(content, trailers);
        resolve(content);
      },
      abort: () => reject(new Failure(400, 'body-incomplete', 'the request body was cut short')),
    };
    body.pipe(sink);
  });
}

/** Gives a request another body. */
export function replaceBody(exchange: Exchange, content: Buffer): void {
  exchange.body = RequestBody.of(content);
  exchange.request.headers.delete('transfer-encoding');
  exchange.request.headers.setTrusted('content-length', String(content.length));
}
