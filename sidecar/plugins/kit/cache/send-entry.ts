import type { Readable } from 'node:stream';
import type { Exchange } from '../../../proxy/exchange.js';
import { fail } from '../../../proxy/failure.js';
import type { ResponseHead } from '../../../proxy/message.js';

/** Answers with a kept response. A file is read only as fast as the client takes it. */
export function sendEntry(
  exchange: Exchange,
  { head, bodiless }: { head: ResponseHead; bodiless: boolean },
  body: Buffer | Readable,
): void {
  const { response } = exchange;
  if (!Buffer.isBuffer(body)) exchange.onDone(() => body.destroy());
  if (Buffer.isBuffer(body) || bodiless || exchange.outcome) {
    response.start(head);
    if (Buffer.isBuffer(body) && !bodiless && body.length > 0) response.write(body);
    response.end();
    return;
  }
  const guarded = (step: () => void) => {
    try {
      step();
    } catch (error) {
      fail(exchange, error);
    }
  };
  response.start(head, { resume: () => body.resume() });
  body.on('data', (chunk: Buffer) =>
    guarded(() => {
      if (!response.write(chunk)) body.pause();
    }),
  );
  body.on('end', () => guarded(() => response.end()));
  body.on('error', (error) => fail(exchange, error));
}
