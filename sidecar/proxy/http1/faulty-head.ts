// Rewrites a response's head that the strict parser refused, where it has only one reading (RFC 9112, sections 2.2 to 6.3).
import { trimBlanks } from '../../../core/request-values.js';
import { isNamed, isToken } from '../headers.js';
import { responseHasBody } from '../message.js';

type Field = [name: string, value: string];

const PROTOCOL = 'HTTP/';
const STATUS_LINE = /^HTTP\/(1\.[01])[ \t]+(\d{3})(?:[ \t](.*))?$/;
const CONTROLS = /[^\t\x20-\x7e\x80-\xff]/g;
const FRAMING_NAME = /^[^a-z]*(?:content[^a-z]*length|transfer[^a-z]*encoding)[^a-z]*$/i;

/** Says why a head cannot be repaired. */
export class BeyondRepair extends Error {}

/** Gathers a faulty head up to its empty line. Each character is one byte. */
export class FaultyHead {
  private text = '';
  /** Kept apart, so that a head which comes in many reads is not searched again for each. */
  private start = '';
  private tail = '';

  constructor(private readonly maxBytes: number) {}

  /** Returns how much of `data` belongs to the head, or undefined while the head goes on. */
  add(data: Buffer): number | undefined {
    const whole = data.toString('latin1');
    const piece = this.start === '' ? whole.replace(/^[\r\n]+/, '') : whole;
    this.start = (this.start + piece.slice(0, PROTOCOL.length)).slice(0, PROTOCOL.length);
    if (!PROTOCOL.startsWith(this.start)) throw new BeyondRepair('it does not start with a status line');

    const searched = this.tail + piece;
    const end = /\n\r?\n/.exec(searched);
    const after = end ? searched.length - end.index - end[0].length : 0;
    this.text += piece.slice(0, piece.length - after);
    this.tail = searched.slice(-2);
    if (this.text.length > this.maxBytes) throw new BeyondRepair(`its header is larger than ${this.maxBytes} bytes`);
    return end ? data.length - after : undefined;
  }

  /** The well-formed head that says the same. `method` is the request's. */
  repaired(method: string): Buffer {
    // Some recipients end a line at a bare CR, or a value at a NUL, and others do not.
    if (/\0|\r(?!\n)/.test(this.text)) throw new BeyondRepair('a NUL or a bare CR in its header');
    const [first = '', ...lines] = this.text.split(/\r?\n/).slice(0, -2);
    const [, version, status, reason = ''] = STATUS_LINE.exec(first) ?? [];
    if (!version || !status) throw new BeyondRepair('an invalid status line');

    const given = fieldsIn(lines);
    const fields = given.filter(([name]) => !isNamed(name, 'content-length') && !isNamed(name, 'transfer-encoding'));
    try {
      fields.push(...framingOf(given, version));
    } catch (error) {
      if (responseHasBody(method, Number(status))) throw error;
    }
    if (status === '101') fields.push(['Connection', 'Upgrade']);

    // The reader takes chunks only in HTTP/1.1. The version matters no further, as the connection will not be kept.
    const head = [`HTTP/1.1 ${status} ${reason}`, ...fields.map(([name, value]) => `${name}: ${value}`)];
    return Buffer.from(`${head.map((line) => line.replace(CONTROLS, ' ')).join('\r\n')}\r\n\r\n`, 'latin1');
  }
}

/** Unfolds lines, and removes space before a colon. A field whose name cannot be passed on is left out. */
function fieldsIn(lines: readonly string[]): Field[] {
  const unfolded: string[] = [];
  for (const line of lines) {
    if (/^[ \t]/.test(line) && unfolded.length > 0) unfolded.push(`${unfolded.pop()!} ${trimBlanks(line)}`);
    else unfolded.push(line);
  }

  const fields: Field[] = [];
  for (const line of unfolded) {
    const colon = line.indexOf(':');
    if (colon < 0) throw new BeyondRepair('a line in its header that is no field');
    const name = trimBlanks(line.slice(0, colon));
    if (isToken(name) && line.startsWith(name)) fields.push([name, trimBlanks(line.slice(colon + 1))]);
    else if (FRAMING_NAME.test(name)) throw new BeyondRepair('a damaged Content-Length or Transfer-Encoding');
  }
  return fields;
}

function membersOf(fields: readonly Field[], lowerName: string): string[] {
  return fields
    .filter(([name]) => isNamed(name, lowerName))
    .flatMap(([, value]) => value.toLowerCase().split(','))
    .map(trimBlanks);
}

/** The one field that says where the body ends, or none when the connection's end does. */
function framingOf(fields: readonly Field[], version: string): Field[] {
  const codings = membersOf(fields, 'transfer-encoding').filter((coding) => coding !== '' && coding !== 'identity');
  const lengths = membersOf(fields, 'content-length');
  if (codings.length > 0) {
    // No other coding was offered, since TE is not passed on. No sender may chunk twice, so a repeat is only a repeat.
    if (codings.some((coding) => coding !== 'chunked')) throw new BeyondRepair('an invalid Transfer-Encoding');
    // In HTTP/1.1 the coding overrides the length. HTTP/1.0 has no such rule.
    if (version === '1.0' && lengths.length > 0) throw new BeyondRepair('both Transfer-Encoding and Content-Length');
    return [['Transfer-Encoding', 'chunked']];
  }
  if (lengths.length === 0) return [];
  const length = Number(lengths[0]);
  if (!Number.isSafeInteger(length) || !lengths.every((each) => /^\d+$/.test(each) && Number(each) === length)) {
    throw new BeyondRepair('an invalid Content-Length, or two that differ');
  }
  return [['Content-Length', String(length)]];
}
