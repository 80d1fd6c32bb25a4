import type { TextFilter } from '../../kit/ai/index.js';

const TOKEN = /"|\\u[0-9a-fA-F]{4}|\\["\\/bfnrt]|(\\(?:u[0-9a-fA-F]{0,3})?$)|\\|[^"\\]+/g;

/**
 * Runs a filter on text that is itself JSON, such as a tool call's arguments. The filter sees each string without its
 * escapes, and what it gives back is escaped again, so no escape hides a word and no restored quote breaks the JSON.
 */
export class JsonTextFilter implements TextFilter {
  private inString = false;
  /** An escape whose end has not arrived. */
  private partial = '';

  constructor(private readonly inner: TextFilter) {}

  push(text: string): string {
    const tokens = (this.partial + text).matchAll(TOKEN);
    this.partial = '';
    let passed = '';
    for (const [token, partial] of tokens) {
      if (partial) this.partial = partial;
      else if (token === '"') {
        passed += `${this.escape(this.inner.flush())}"`;
        this.inString = !this.inString;
      } else {
        const escaped = token.length > 1 && token[0] === '\\' && this.inString;
        passed += this.escape(this.inner.push(escaped ? (JSON.parse(`"${token}"`) as string) : token));
      }
    }
    return passed;
  }

  flush(): string {
    const rest = this.escape(this.inner.flush()) + this.partial;
    this.partial = '';
    this.inString = false;
    return rest;
  }

  private escape(text: string): string {
    if (!this.inString) return text;
    // Not JSON.stringify on all of it: the halves of a surrogate pair may come apart, and must be spelled alike.
    return text.replace(/[^ !#-[\]-\uffff]/g, (unit) => JSON.stringify(unit).slice(1, -1));
  }
}
