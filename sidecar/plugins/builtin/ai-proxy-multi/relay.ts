import { Failure, Headers, reply } from '../../kit/index.js';
import type { Exchange } from '../../kit/index.js';
import { filterWhole, isEventStream } from '../../kit/ai/index.js';
import { readWhole } from '../../kit/model-client/index.js';
import type { ModelResponse } from '../../kit/model-client/index.js';
import type { Redaction } from './redaction.js';

/** The rest, such as cookies and the organisation's name, is between the gateway and the provider. */
const PASSED_HEADERS =
  /^(?:content-type|cache-control|retry-after(?:-ms)?|x-request-id|x-should-retry|x-ratelimit-.+|openai-processing-ms)$/;

/** Sends a response to the client. From its first line on, no other provider can be tried. */
export type Delivery = (exchange: Exchange) => void | Promise<void>;

/**
 * Reads as much of a response as can be kept from the client: all of it, or a stream's first chunk. If that breaks
 * off, this throws while another provider can still answer.
 */
export async function receive(response: ModelResponse, redaction: Redaction): Promise<Delivery> {
  const { status, body } = response;
  const filter = redaction.filter(status);
  const headers = new Headers();
  for (const [name, value] of response.headers) {
    if (PASSED_HEADERS.test(name)) headers.append(name, filterWhole(filter, value));
  }

  if (status >= 300 || !isEventStream(headers)) {
    const content = Buffer.from(filterWhole(filter, (await readWhole(body)).toString('latin1')), 'latin1');
    if (status >= 300 && status < 400) throw new Failure(502, 'provider-malformed', `it redirected with ${status}`);
    return (exchange) => {
      // OpenAI's own message shows both ends of the key.
      if (status === 401) {
        throw new Failure(401, 'provider-credentials', "the provider refused the gateway's credentials");
      }
      reply(exchange, status, headers, content);
    };
  }

  const chunks = body[Symbol.asyncIterator]();
  const first = await chunks.next();
  if (first.done) throw new Failure(502, 'provider-malformed', 'its stream was empty');
  return async (exchange) => {
    const { response: sink } = exchange;
    let wake: (() => void) | undefined;
    exchange.onDone(() => wake?.());
    sink.start({ status, headers }, { resume: () => wake?.() });
    for (let next: IteratorResult<Buffer> = first; !next.done; next = await chunks.next()) {
      const passed = filter.push(next.value.toString('latin1'));
      const flowing = !passed || sink.write(Buffer.from(passed, 'latin1'));
      if (!flowing && !exchange.outcome) {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
      if (exchange.outcome) return;
    }
    const rest = filter.flush();
    if (rest) sink.write(Buffer.from(rest, 'latin1'));
    sink.end();
  };
}
