import type { Admin } from 'kafkajs';
import { TAG_PATTERN } from '../../core/lanes/tag.js';
import { LaneReader, type Reading } from './lane-reader.js';
import { laneTopic } from './lane-topic.js';
import { LaneWriter } from './lane-writer.js';

/** Each costs a consumer and a producer. */
const MAX_LANE_TOPICS = 64;
/** With more new tags than this in one batch, listing the topics is cheaper than asking after each. */
const MAX_ASKED = 8;

/**
 * The lane topics that a base instance forwards to and stands by to drain. Only a lane's own consumer creates one, so a
 * tag in a message cannot make a topic.
 */
export class KnownLanes {
  readonly #lanes = new Map<string, { writer: LaneWriter; reader: LaneReader }>();
  readonly #reading: Reading;
  readonly #admin: Admin;
  /** What the names of each source topic's lane topics start with. */
  readonly #prefixes: Map<string, string>;
  readonly #stopping = new Set<Promise<unknown>>();
  #refreshed = Promise.resolve();
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(reading: Reading, admin: Admin, topics: string[]) {
    this.#reading = reading;
    this.#admin = admin;
    this.#prefixes = new Map(topics.map((topic) => [topic, laneTopic(reading.config.groupId, topic, '')]));
  }

  async start(interval: number): Promise<void> {
    await this.#list();
    // Another instance may have forwarded a backlog for a lane whose messages this one never sees.
    const later = () => {
      if (!this.#stopped) this.#timer = setTimeout(() => void this.refresh().then(later), interval).unref();
    };
    later();
  }

  writer(topic: string, tag: string): LaneWriter | undefined {
    return this.#lanes.get(this.#name(topic, tag))?.writer;
  }

  /** Finds a lane whose first consumer has just started, before a batch with these tags is handled. */
  async lookFor(topic: string, tags: Set<string>): Promise<void> {
    const unknown = [...tags].map((tag) => this.#name(topic, tag)).filter((name) => !this.#lanes.has(name));
    if (unknown.length === 0 || this.#lanes.size >= MAX_LANE_TOPICS) return;
    if (unknown.length <= MAX_ASKED) {
      const described = await this.#admin.describeGroups(unknown).catch(() => undefined);
      if (described?.groups.every(({ members }) => members.length === 0)) return;
    }
    await this.refresh();
  }

  /** Never rejects: what was known stays in use. */
  refresh(): Promise<void> {
    this.#refreshed = this.#refreshed
      .then(() => this.#list())
      .catch((error: unknown) => this.report('Cannot list the lane topics', error));
    return this.#refreshed;
  }

  report(what: string, error: unknown): void {
    const { kafka, config } = this.#reading;
    kafka.logger().error(`[Lanemesh] ${what}`, { groupId: config.groupId, error: String(error) });
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    clearTimeout(this.#timer);
    await this.#refreshed;
    for (const name of this.#lanes.keys()) this.#drop(name);
    await Promise.all(this.#stopping);
  }

  #name(topic: string, tag: string): string {
    return this.#prefixes.get(topic)! + tag;
  }

  async #list(): Promise<void> {
    if (this.#stopped) return;
    const names = new Set((await this.#admin.listTopics()).sort());
    for (const [name, { reader }] of this.#lanes) if (!names.has(name) || reader.failed) this.#drop(name);
    for (const [topic, prefix] of this.#prefixes) {
      for (const name of names) {
        const tag = name.slice(prefix.length);
        if (name.startsWith(prefix) && TAG_PATTERN.test(tag) && !this.#lanes.has(name)) this.#add(topic, tag);
      }
    }
  }

  #add(topic: string, tag: string): void {
    const name = this.#name(topic, tag);
    if (this.#lanes.size >= MAX_LANE_TOPICS) {
      this.report(`Ignoring ${name}`, `more than ${MAX_LANE_TOPICS} lane topics: delete those of finished lanes`);
      return;
    }
    // Not awaited: joining waits for the lane's other members, and base's own messages must not.
    const reader = new LaneReader(this.#reading, topic, tag);
    reader.started.catch((error: unknown) => this.report(`Cannot read ${name}`, error));
    this.#lanes.set(name, { reader, writer: new LaneWriter(this.#reading.kafka, name) });
  }

  #drop(name: string): void {
    const { reader, writer } = this.#lanes.get(name)!;
    this.#lanes.delete(name);
    const stopping: Promise<unknown> = Promise.allSettled([reader.stop(), writer.stop()]).then(() =>
      this.#stopping.delete(stopping),
    );
    this.#stopping.add(stopping);
  }
}
