import type { Consumer, ConsumerConfig, ConsumerRunConfig, EachMessageHandler, Kafka } from 'kafkajs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { withClaim } from '../lane-context.js';
import { laneAssigner } from './lane-assigner.js';
import { laneTopic } from './lane-topic.js';
import { asOriginal } from './origin.js';

export interface LaneRunConfig extends Pick<
  ConsumerRunConfig,
  'autoCommitInterval' | 'autoCommitThreshold' | 'partitionsConsumedConcurrently'
> {
  eachMessage: EachMessageHandler;
}

/** What all the parts of one running consumer share. */
export interface Reading {
  kafka: Kafka;
  config: ConsumerConfig;
  run: LaneRunConfig;
  /** This instance's tag. */
  tag: string | undefined;
  /** `kafka.consumer`, with the application's event listeners. */
  newConsumer(config: ConsumerConfig, isHeard?: (event: string) => boolean): Consumer;
}

/** This instance's membership of one lane topic's group. Base and the lane's own instances run the same one. */
export class LaneReader {
  readonly started: Promise<void>;
  /** It has ended for good. */
  failed = false;
  readonly #consumer: Consumer;
  #stopped = false;
  /** Pending while kafkajs is starting the consumer again after a crash. */
  #restarted = Promise.resolve();

  constructor(reading: Reading, topic: string, lane: string) {
    const name = laneTopic(reading.config.groupId, topic, lane);
    const { retry } = reading.config;
    const config: ConsumerConfig = {
      // A member without partitions learns of a rebalance only between two of these waits.
      maxWaitTimeInMs: 1000,
      ...reading.config,
      groupId: name,
      partitionAssigners: [laneAssigner(reading.tag)],
      allowAutoTopicCreation: false,
      retry: {
        retries: 5,
        ...retry,
        restartOnFailure: async (error) => ((await retry?.restartOnFailure?.(error)) ?? true) && !this.#stopped,
      },
    };
    // Applications exit on a crash that has no restart, and the end of a deleted lane is no reason to.
    const consumer: Consumer = reading.newConsumer(
      config,
      (event) => !this.#stopped || event !== consumer.events.CRASH,
    );
    this.#consumer = consumer;
    this.#followCrashes();
    const eachMessage: EachMessageHandler = (payload) =>
      withClaim(lane, () => reading.run.eachMessage(asOriginal(topic, payload)));

    this.started = (async () => {
      await consumer.connect();
      await consumer.subscribe({ topics: [name], fromBeginning: true });
      await consumer.run({ ...reading.run, eachMessage });
    })();
    this.started.catch(() => {
      this.failed = true;
    });
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    // kafkajs does not stop a consumer that is still joining, which would then hold its partitions for ever.
    await Promise.allSettled([this.started, this.#restarted]);
    await nextTurn();
    await this.#consumer.disconnect();
  }

  #followCrashes(): void {
    const consumer = this.#consumer;
    let settle: (() => void) | undefined;
    consumer.on(consumer.events.GROUP_JOIN, () => settle?.());
    consumer.on(consumer.events.CRASH, ({ payload }) => {
      settle?.();
      if (payload.restart) {
        this.#restarted = new Promise((resolve) => {
          settle = resolve;
        });
      } else this.failed = true;
    });
  }
}
