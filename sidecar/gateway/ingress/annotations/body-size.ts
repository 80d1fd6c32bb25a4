import { fail, Failure } from '../../../proxy/failure.js';
import type { Stage } from '../../../routing/flow.js';
import { defineFamily, key } from './family.js';
import { refuse } from './values.js';
import type { ValueType } from './values.js';

const size: ValueType<number> = {
  name: 'bytes, or a size such as `8m`',
  parse(given) {
    const [, amount, unit = ''] = /^(\d+)(?:([kmg])i?)?b?$/i.exec(given) ?? refuse(given, 'a size, such as 512k or 8m');
    return Number(amount) * 1024 ** ['', 'k', 'm', 'g'].indexOf(unit.toLowerCase());
  },
};

export const bodySize = defineFamily({
  title: 'Body size',
  scope: 'route',
  keys: { 'proxy-body-size': key(size, 'A larger request body gets 413. 0 sets no limit.', '0') },
  read: (values) => values['proxy-body-size'] || undefined,
});

export function limitBody(limit: number): Stage {
  const tooLarge = () => new Failure(413, 'body-too-large', `the request body is larger than ${limit} bytes`);
  return (next) => (flow) => {
    const { exchange } = flow;
    const declared = exchange.request.headers.get('content-length');
    if (Number(declared) > limit) throw tooLarge();
    let size = 0;
    if (declared === undefined) {
      exchange.body?.tap({
        write(chunk) {
          if (size <= limit && (size += chunk.length) > limit) fail(exchange, tooLarge());
          return true;
        },
        end: () => undefined,
        abort: () => undefined,
      });
    }
    if (size <= limit) next(flow);
  };
}
