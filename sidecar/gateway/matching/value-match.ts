import type { RE2JS } from 're2js';
import { cookieValue, queryValue } from '../../../core/request-values.js';
import type { RequestHead } from '../../proxy/message.js';

/** A header holds bytes, and configuration holds text. */
const asText = (bytes: string | undefined) =>
  bytes && /[\x80-\xff]/.test(bytes) ? Buffer.from(bytes, 'latin1').toString() : bytes;

/** A condition on one header, query parameter or cookie. */
export class ValueMatch {
  private readonly name: string;

  /** Text must equal the whole value. A pattern may match anywhere in it, unless the pattern is anchored. */
  constructor(
    readonly source: 'header' | 'query' | 'cookie',
    name: string,
    private readonly expected: string | RE2JS,
  ) {
    this.name = source === 'header' ? name.toLowerCase() : name;
  }

  valueIn({ target, headers }: RequestHead): string | undefined {
    if (this.source === 'header') return asText(headers.get(this.name));
    if (this.source === 'query') return queryValue(target, this.name);
    return asText(cookieValue(headers.get('cookie'), this.name));
  }

  accepts(value: string | undefined): boolean {
    if (value === undefined) return false;
    return typeof this.expected === 'string' ? value === this.expected : this.expected.matcher(value).find();
  }
}
