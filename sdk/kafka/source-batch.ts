import type { EachBatchPayload, KafkaMessage } from 'kafkajs';
import { BASE } from '../../core/lanes/tag.js';
import { claimIn } from '../headers.js';
import { withClaim } from '../lane-context.js';
import type { KnownLanes } from './known-lanes.js';
import type { LaneRunConfig } from './lane-reader.js';
import { MAX_FORWARD_BYTES, sizeOf, type LaneWriter } from './lane-writer.js';

/** How long a lane's message may wait for others to share its round trip, while base's own are handled. */
const MAX_HOLD_MS = 50;

/**
 * Base's pass over one batch of a source topic: it handles its own messages and forwards those of lanes.
 *
 * An offset is resolved only when all before it is handled or forwarded, so nothing is lost. Nothing is forwarded ahead
 * of the message in hand, so a batch that is cut short and fetched again forwards nothing twice.
 */
export class SourceBatch {
  readonly #held = new Map<LaneWriter, KafkaMessage[]>();
  #heldBytes = 0;
  #heldSince = 0;
  /** Messages that are handled or held, and not yet resolved. */
  #passed: KafkaMessage[] = [];
  #paused = false;

  constructor(
    private readonly payload: EachBatchPayload,
    private readonly lanes: KnownLanes,
    private readonly run: LaneRunConfig,
  ) {}

  async process(): Promise<void> {
    const { payload, lanes } = this;
    const { topic, messages } = payload.batch;
    const tags = messages.map(({ headers }) => claimIn(headers)).map((claim) => (claim === BASE ? undefined : claim));
    await lanes.lookFor(topic, new Set(tags.filter((tag) => tag !== undefined)));
    try {
      for (const [at, message] of messages.entries()) {
        if (this.#paused || !payload.isRunning() || payload.isStale()) break;
        const writer = tags[at] && lanes.writer(topic, tags[at]);
        if (writer) await this.#hold(writer, message);
        else await this.#handle(message);
        this.#passed.push(message);
        if (!this.#isDue()) continue;
        await this.#settle();
        await payload.heartbeat();
        await payload.commitOffsetsIfNecessary();
      }
    } finally {
      await this.#settle();
    }
  }

  #isDue(): boolean {
    return (
      this.#held.size === 0 ||
      this.#passed.length >= (this.run.autoCommitThreshold ?? Infinity) ||
      performance.now() - this.#heldSince >= MAX_HOLD_MS
    );
  }

  #handle(message: KafkaMessage): Promise<void> {
    const { payload } = this;
    const pause = () => {
      this.#paused = true;
      return payload.pause();
    };
    const { topic, partition } = payload.batch;
    return withClaim(claimIn(message.headers), () =>
      this.run.eachMessage({ topic, partition, message, pause, heartbeat: () => payload.heartbeat() }),
    );
  }

  async #hold(writer: LaneWriter, message: KafkaMessage): Promise<void> {
    const size = sizeOf(message);
    if (this.#heldBytes + size > MAX_FORWARD_BYTES) await this.#settle();
    if (this.#held.size === 0) this.#heldSince = performance.now();
    if (!this.#held.has(writer)) this.#held.set(writer, []);
    this.#held.get(writer)!.push(message);
    this.#heldBytes += size;
  }

  async #settle(): Promise<void> {
    // Taken first: if this throws, a second call must not resolve what was neither forwarded nor handled.
    const held = [...this.#held];
    const last = this.#passed.at(-1);
    this.#held.clear();
    this.#heldBytes = 0;
    this.#passed = [];
    for (const [writer, messages] of held) await this.#forward(writer, messages);
    if (last) this.payload.resolveOffset(last.offset);
  }

  async #forward(writer: LaneWriter, messages: KafkaMessage[]): Promise<void> {
    try {
      await writer.forward(this.payload.batch.partition, messages);
    } catch (error) {
      // As with a request, base stands in. Otherwise a lane's broken topic would stop base's messages too.
      this.lanes.report(`Cannot forward to ${writer.name}, so base handles ${messages.length} of its messages`, error);
      await this.lanes.refresh();
      for (const message of messages) {
        await this.#handle(message);
        await this.payload.heartbeat();
      }
    }
  }
}
