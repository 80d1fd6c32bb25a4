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
