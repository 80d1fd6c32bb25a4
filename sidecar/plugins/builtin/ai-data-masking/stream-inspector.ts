import { Failure } from '../../../proxy/failure.js';
import { DONE, formatEvent } from '../../kit/ai/event-stream.js';
import type { StreamEvent } from '../../kit/ai/event-stream.js';
import { formatJson, parseJson } from '../../kit/ai/json.js';
import { valueAt } from '../../kit/ai/json-path.js';
import type { TextFilter } from '../../kit/ai/text-filter.js';
import { refuseWords } from './deny-filter.js';
import { chosenIncrements, knownParts } from './increments.js';
import type { Increment } from './increments.js';
import { JsonTextFilter } from './json-text-filter.js';
import type { ResponseInspector } from './response-inspector.js';
import { Places } from './scope.js';

const MAX_OPEN_TEXTS = 1024;

/** A text that is still arriving. */
interface OpenText {
  group: string;
  filter: TextFilter;
  /** The event for what the filter holds at the end. */
  alone(text: string): StreamEvent;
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

    const alone = (text: string) => ({ fields: nameLines(event), data: text });
    const { filter } = this.open('', '', alone, () => inspector.filter(inspector.checksText));
    return formatEvent({ ...event, data: filter.push(data) });
  }

  /** The events for what is still held back, of one group or of all. */
  end(group?: string): string {
    let events = '';
    for (const [key, text] of this.texts) {
      if (group !== undefined && text.group !== group) continue;
      this.texts.delete(key);
      const held = text.filter.flush();
      if (held) events += formatEvent(text.alone(held));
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
    const { increments: known, ended } = knownParts(json);
    const chosen = new Places(known.length > 0 ? [] : scope.selectors.flatMap((select) => select(document)));
    const increments = known.length > 0 ? known : chosenIncrements(document, (place) => chosen.has(place));

    const followed = new Places(increments);
    let changed = inspector.edit(
      [...filtered].filter((place) => !followed.has(place)),
      checked,
    );
    increments.forEach((increment, i) => {
      const { holder, key, group, field } = increment;
      const alone = (text: string) => ({ fields: nameLines(event), data: formatJson(increment.alone(text)) });
      const { filter } = this.open(group, field, alone, () => this.filterFor(increment, checked.has(increment)));
      const piece = valueAt(increment) as string;
      const more = increments.some((other, j) => j > i && other.group === group && other.field === field);
      const passed = filter.push(piece) + (ended.includes(group) && !more ? filter.flush() : '');
      if (passed !== piece) changed = Reflect.set(holder, key, passed);
    });
    const before = ended.map((group) => this.end(group)).join('');
    return before + formatEvent(changed || withheld ? { ...event, data: formatJson(json) } : event);
  }

  private filterFor({ json, field }: Increment, checked: boolean): TextFilter {
    const filter = this.inspector.filter(checked);
    return json || (this.jsonContent && field === 'content') ? new JsonTextFilter(filter) : filter;
  }

  private open(group: string, field: string, alone: OpenText['alone'], create: () => TextFilter): OpenText {
    const key = `${group}/${field}`;
    const text = { group, alone, filter: this.texts.get(key)?.filter ?? create() };
    if (this.texts.set(key, text).size > MAX_OPEN_TEXTS) {
      throw new Failure(502, 'response-too-large', `the stream carries more than ${MAX_OPEN_TEXTS} texts at once`);
    }
    return text;
  }
}
