import { fail, Failure } from '../../proxy/failure.js';
import type { Stage } from '../../routing/flow.js';

export interface BodySizeOptions {
  maxBytes: number;
}

export function limitBody({ maxBytes }: BodySizeOptions): Stage {
  const tooLarge = () => new Failure(413, 'body-too-large', `the request body is larger than ${maxBytes} bytes`);
  return (next) => (flow) => {
    const { exchange } = flow;
    const declared = exchange.request.headers.get('content-length');
    if (Number(declared) > maxBytes) throw tooLarge();
    let size = 0;
    if (declared === undefined) {
      exchange.body?.tap({
        write(chunk) {
          if (size > maxBytes) return true;
          size += chunk.length;
          if (size > maxBytes) fail(exchange, tooLarge());
          return true;
        },
        end: () => undefined,
        abort: () => undefined,
      });
    }
    if (size <= maxBytes) next(flow);
  };
}
