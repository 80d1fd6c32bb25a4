import kafkajs, { type Kafka, type KafkaMessage, type Producer } from 'kafkajs';
import { forwardedCopy } from './origin.js';

/** Well under the megabyte that a broker takes at once by default. */
export const MAX_FORWARD_BYTES = 256 * 1024;

export function sizeOf({ key, value, headers = {} }: KafkaMessage): number {
  const parts = [key, value, ...Object.entries(headers).flat(2)];
  // With the record's framing and the origin header.
  return parts.reduce((sum, part) => sum + (part?.length ?? 0), 100);
}

/** Copies messages to one lane topic. Each has a producer of its own, because a deleted topic stalls a whole producer. */
export class LaneWriter {
  readonly #producer: Producer;
  #connected: Promise<void> | undefined;

  constructor(
    kafka: Kafka,
    readonly name: string,
  ) {
    this.#producer = kafka.producer({
      allowAutoTopicCreation: false,
      // One source partition to one lane partition keeps the order, even after the source has gained partitions.
      createPartitioner:
        () =>
        ({ message, partitionMetadata }) =>
          message.partition! % partitionMetadata.length,
    });
  }

  /** Resolves when every in-sync replica has the messages. */
  async forward(partition: number, messages: KafkaMessage[]): Promise<void> {
    this.#connected ??= this.#producer.connect().catch((error: unknown) => {
      this.#connected = undefined;
      throw error;
    });
    await this.#connected;
    // A message this large may have fitted its source topic only because it was compressed.
    const large = messages.some((message) => sizeOf(message) > MAX_FORWARD_BYTES);
    await this.#producer.send({
      topic: this.name,
      acks: -1,
      compression: large ? kafkajs.CompressionTypes.GZIP : kafkajs.CompressionTypes.None,
      messages: messages.map((message) => forwardedCopy(partition, message)),
    });
  }

  stop(): Promise<void> {
    return this.#producer.disconnect();
  }
}
