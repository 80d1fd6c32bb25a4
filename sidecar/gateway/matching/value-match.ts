import type { RE2JS } from 're2js';
import { cookieText, headerValueText, operandText, queryText } from '../../../core/lanes/request-text.js';
import type { RequestHead } from '../../proxy/message.js';

/** A condition on one header, query parameter or cookie. */
export class ValueMatch {
  private readonly name: string;
  private readonly expected: string | RE2JS;

  /** Text must equal the whole value. A pattern may match anywhere in it, unless the pattern is anchored. */
  constructor(
    readonly source: 'header' | 'query' | 'cookie',
    name: string,
    expected: string | RE2JS,
  ) {
    this.name = source === 'header' ? name.toLowerCase() : name.normalize();
    this.expected =
      typeof expected === 'string' ? operandText(expected, source === 'query' ? source : 'field') : expected;
  }

  valueIn({ target, headers }: RequestHead): string | undefined {
    if (this.source === 'header') return headerValueText(headers, this.name);
    if (this.source === 'query') return queryText(target, this.name);
    return cookieText(headers.get('cookie'), this.name);
  }

  accepts(value: string | undefined): boolean {
    if (value === undefined) return false;
    return typeof this.expected === 'string' ? value === this.expected : this.expected.matcher(value).find();
  }
}
