import { StringDecoder } from 'node:string_decoder';
import { Failure } from '../../../proxy/failure.js';
import type { Headers } from '../../../proxy/headers.js';

/** A block of a `text/event-stream` (HTML standard, section 9.2). */
export interface StreamEvent {
  /** Its `data` lines, joined. Undefined when it has none, like a keep-alive comment. */
  data: string | undefined;
  /** Its other lines as they came: `event`, `id`, `retry` and comments. */
  fields: string[];
}

/** The data of the last event of an OpenAI stream. */
export const DONE = '[DONE]';

const MAX_EVENT_CHARACTERS = 8 << 20;

export function mediaType(headers: Headers): string {
  return (headers.get('content-type') ?? '').split(';')[0]!.trim().toLowerCase();
}

export const isEventStream = (headers: Headers): boolean => mediaType(headers) === 'text/event-stream';

export function formatEvent({ data, fields }: StreamEvent): string {
  const lines = data === undefined ? [] : data.split(/\r\n?|\n/).map((line) => `data: ${line}`);
  return `${[...fields, ...lines].join('\n')}\n\n`;
}

/** Gives each event as soon as its last byte has arrived, wherever the chunks were cut. */
export class EventParser {
  private readonly decoder = new StringDecoder('utf8');
  private atStart = true;
  private afterReturn = false;
  private line = '';
  private event: StreamEvent | undefined = undefined;
  private size = 0;

  constructor(private readonly limit = MAX_EVENT_CHARACTERS) {}

  /** Throws a Failure when one event outgrows the limit. */
  push(chunk: Buffer): StreamEvent[] {
    const text = this.decoder.write(chunk);
    if (!text) return [];
    const hasByteOrderMark = this.atStart && text[0] === '\ufeff';
    const endsSplitLineBreak = this.afterReturn && text[0] === '\n';
    let from = hasByteOrderMark || endsSplitLineBreak ? 1 : 0;
    this.atStart = false;
    this.afterReturn = text.endsWith('\r');

    const events: StreamEvent[] = [];
    const lineEnd = /\r\n?|\n/g;
    lineEnd.lastIndex = from;
    for (let found = lineEnd.exec(text); found; found = lineEnd.exec(text)) {
      this.extendLine(text.slice(from, found.index));
      from = lineEnd.lastIndex;
      if (this.line) this.takeLine();
      else events.push(...this.takeEvent());
    }
    this.extendLine(text.slice(from));
    return events;
  }

  /** A last event with no blank line after it. Browsers drop it, but the providers' own clients read it. */
  end(): StreamEvent[] {
    this.line += this.decoder.end();
    if (this.line) this.takeLine();
    return this.takeEvent();
  }

  private extendLine(text: string): void {
    this.line += text;
    this.size += text.length;
    if (this.size > this.limit) {
      throw new Failure(502, 'event-too-large', `an event of the response is longer than ${this.limit} characters`);
    }
  }

  private takeLine(): void {
    const { line } = this;
    this.event ??= { data: undefined, fields: [] };
    const { event } = this;
    this.line = '';
    if (line !== 'data' && !line.startsWith('data:')) {
      event.fields.push(line);
      return;
    }
    const value = line.slice(line[5] === ' ' ? 6 : 5);
    event.data = event.data === undefined ? value : `${event.data}\n${value}`;
  }

  private takeEvent(): StreamEvent[] {
    const { event } = this;
    this.event = undefined;
    this.size = 0;
    return event ? [event] : [];
  }
}
