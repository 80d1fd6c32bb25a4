const TOKEN = /^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/;
const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;

export function isToken(text: string): boolean {
  return TOKEN.test(text);
}

/** Whether `name`, as it was sent, is the lower-case name `lower`. It allocates nothing. */
export function isNamed(name: string, lower: string): boolean {
  if (name.length !== lower.length) return false;
  for (let i = 0; i < name.length; i++) {
    const code = name.charCodeAt(i);
    if ((code >= 65 && code <= 90 ? code + 32 : code) !== lower.charCodeAt(i)) return false;
  }
  return true;
}

/** Text beyond Latin-1 becomes UTF-8 bytes. A control character, which could end the field early, is refused. */
function checked(name: string, value: string): string {
  if (!TOKEN.test(name)) throw new Error(`${JSON.stringify(name)} is not a header name`);
  if (FIELD_VALUE.test(value)) return value;
  const bytes = Buffer.from(value).toString('latin1');
  if (!FIELD_VALUE.test(bytes)) throw new Error(`the value of the header ${name} holds a control character`);
  return bytes;
}

/** Header fields in the order and letter case in which they came. Each character of a value is one byte. */
export class Headers {
  /** Names and values in turn. Whoever writes here directly vouches for the text; `set` and `append` check it. */
  constructor(readonly raw: string[] = []) {}

  static from(fields: Record<string, string>): Headers {
    const headers = new Headers();
    for (const [name, value] of Object.entries(fields)) headers.append(name, value);
    return headers;
  }

  /** `lower` must be in lower case. Repeated fields come joined. */
  get(lower: string): string | undefined {
    const { raw } = this;
    let value: string | undefined;
    for (let i = 0; i < raw.length; i += 2) {
      if (!isNamed(raw[i]!, lower)) continue;
      value = value === undefined ? raw[i + 1] : value + (lower === 'cookie' ? '; ' : ', ') + raw[i + 1]!;
    }
    return value;
  }

  /** Each field on its own, as `set-cookie` needs. `lower` must be in lower case. */
  getAll(lower: string): string[] {
    return this.raw.filter((_, i) => i % 2 === 1 && isNamed(this.raw[i - 1]!, lower));
  }

  append(name: string, value: string): void {
    this.raw.push(name, checked(name, value));
  }

  /** A field that is there keeps its place and its letter case. */
  set(name: string, value: string): void {
    this.setTrusted(name.toLowerCase(), checked(name, value), name);
  }

  /** `set` without its checks, for text that Lanemesh made or a parser accepted. */
  setTrusted(lower: string, value: string, name = lower): void {
    const { raw } = this;
    for (let i = 0; i < raw.length; i += 2) {
      if (!isNamed(raw[i]!, lower)) continue;
      raw[i + 1] = value;
      this.delete(lower, i + 2);
      return;
    }
    raw.push(name, value);
  }

  /** Removes every field named `lower`, and returns the last value. */
  delete(lower: string, from = 0): string | undefined {
    const { raw } = this;
    let value: string | undefined;
    let kept = from;
    for (let i = from; i < raw.length; i += 2) {
      if (isNamed(raw[i]!, lower)) {
        value = raw[i + 1];
        continue;
      }
      if (kept < i) {
        raw[kept] = raw[i]!;
        raw[kept + 1] = raw[i + 1]!;
      }
      kept += 2;
    }
    while (raw.length > kept) raw.pop();
    return value;
  }

  clone(): Headers {
    return new Headers(this.raw.slice());
  }

  *[Symbol.iterator](): IterableIterator<[name: string, value: string]> {
    for (let i = 0; i < this.raw.length; i += 2) yield [this.raw[i]!, this.raw[i + 1]!];
  }
}
