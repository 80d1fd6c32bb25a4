import { Failure } from '../../kit/index.js';
import { DONE, formatEvent, formatJson, parseJson, valueAt } from '../../kit/ai/index.js';
import type { StreamEvent, TextFilter } from '../../kit/ai/index.js';
import { refuseWords } from './filters.js';
import { selectedDeltas, knownParts } from './deltas.js';
import type { TextDelta } from './deltas.js';
import { JsonTextFilter } from './json-text-filter.js';
import type { ResponseInspector } from './response-inspector.js';
import { Places } from './scope.js';

const MAX_OPEN_TEXTS = 1024;

/** A text that is still arriving. */
interface OpenText {
  group: string;
  filter: TextFilter;
  /** The event for what the filter holds at the end. */
  eventFor(text: string): StreamEvent;
}

const nameLines = ({ fields }: StreamEvent) => fields.filter((line) => line.startsWith('event:'));

/** Turns each event into those to pass on, following every text across the events that carry it. Throws Denied. */
export class StreamInspector {
  private readonly texts = new Map<string, OpenText>();

  constructor(
    private readonly inspector: ResponseInspector,
    /** Whether the request asked for its answer in JSON. */
    private readonly jsonContent = false,
  ) {}

  push(event: StreamEvent): string {
    const { inspector } = this;
    const { data } = event;
    if (inspector.scope.raw) refuseWords(inspector.words, event.fields.join('\n'));
    if (data === undefined) return formatEvent(event);
    if (data === DONE) return this.end() + formatEvent(event);
    const json = parseJson(data);
    if (typeof json === 'object' && json !== null) return this.pushJson(event, data, json);

    const eventFor = (text: string) => ({ fields: nameLines(event), data: text });
    const { filter } = this.open('', '', eventFor, () => inspector.filter(inspector.checksText));
    return formatEvent({ ...event, data: filter.push(data) });
  }

  /** The events for what is still held back, of one group or of all. */
  end(group?: string): string {
    let events = '';
    for (const [key, text] of this.texts) {
      if (group !== undefined && text.group !== group) continue;
      this.texts.delete(key);
      const held = text.filter.flush();
      if (held) events += formatEvent(text.eventFor(held));
    }
    return events;
  }

  private pushJson(event: StreamEvent, data: string, json: object): string {
    const { inspector } = this;
    const { scope } = inspector;
    const withheld = inspector.withhold(json);
    if (scope.raw) refuseWords(inspector.words, withheld ? formatJson(json) : data);
    const document = { holder: [json], key: 0 };
    const { checked, filtered } = inspector.placesIn(document);
    const { deltas: known, ended } = knownParts(json);
    const chosen = new Places(known.length > 0 ? [] : scope.selectors.flatMap((select) => select(document)));
    const deltas = known.length > 0 ? known : selectedDeltas(document, (place) => chosen.has(place));

    const followed = new Places(deltas);
    let changed = inspector.edit(
      [...filtered].filter((place) => !followed.has(place)),
      checked,
    );
    deltas.forEach((delta, i) => {
      const { holder, key, group, field } = delta;
      const eventFor = (text: string) => ({ fields: nameLines(event), data: formatJson(delta.eventFor(text)) });
      const { filter } = this.open(group, field, eventFor, () => this.filterFor(delta, checked.has(delta)));
      const piece = valueAt(delta) as string;
      const more = deltas.some((other, j) => j > i && other.group === group && other.field === field);
      const passed = filter.push(piece) + (ended.includes(group) && !more ? filter.flush() : '');
      if (passed !== piece) changed = Reflect.set(holder, key, passed);
    });
    const before = ended.map((group) => this.end(group)).join('');
    return before + formatEvent(changed || withheld ? { ...event, data: formatJson(json) } : event);
  }

  private filterFor({ json, field }: TextDelta, checked: boolean): TextFilter {
    const filter = this.inspector.filter(checked);
    return json || (this.jsonContent && field === 'content') ? new JsonTextFilter(filter) : filter;
  }

  private open(group: string, field: string, eventFor: OpenText['eventFor'], create: () => TextFilter): OpenText {
    const key = `${group}/${field}`;
    const text = { group, eventFor, filter: this.texts.get(key)?.filter ?? create() };
    this.texts.set(key, text);
    if (this.texts.size > MAX_OPEN_TEXTS) {
      throw new Failure(502, 'response-too-large', `the stream carries more than ${MAX_OPEN_TEXTS} texts at once`);
    }
    return text;
  }
}
