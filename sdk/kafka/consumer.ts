import type { Admin, Consumer, ConsumerConfig, ConsumerSubscribeTopics, Kafka } from 'kafkajs';
import { withClaim } from '../lane-context.js';
import type { LaneRunConfig, Reading } from './lane-reader.js';
import { LANE_TOPIC_PREFIX } from './lane-topic.js';
import { ownTag, type TagOption } from './own-tag.js';
import { runAsBase, runInLane, type Topics } from './roles.js';

export interface LaneConsumerConfig extends ConsumerConfig, TagOption {
  /** Milliseconds between base's looks for lane topics that others made or deleted. The default is 30,000. */
  discoveryInterval?: number;
}

/** The part of kafkajs's consumer that can keep its meaning across lanes. */
export interface LaneConsumer extends Pick<
  Consumer,
  'connect' | 'subscribe' | 'stop' | 'disconnect' | 'events' | 'on'
> {
  run(config: LaneRunConfig): Promise<void>;
}

type Subscription = Partial<ConsumerSubscribeTopics> & { topic?: string | RegExp };
type Listener = [name: Parameters<Consumer['on']>[0], hear: (event: unknown) => unknown];

function checkRunConfig(run: LaneRunConfig & { eachBatch?: unknown; autoCommit?: boolean }): void {
  if (run.eachBatch || typeof run.eachMessage !== 'function') {
    throw new TypeError('A lane consumer needs eachMessage, and takes no eachBatch: one batch holds several lanes');
  }
  if (run.autoCommit === false) {
    throw new TypeError('A lane consumer cannot turn autoCommit off: the hand-over between lanes rests on its commits');
  }
}

async function topicNames(admin: Admin, { topic, topics = topic ? [topic] : [] }: Subscription): Promise<string[]> {
  if (!Array.isArray(topics) || topics.length === 0) throw new TypeError('subscribe needs a list of topics');
  const all = topics.some((each) => each instanceof RegExp) ? await admin.listTopics() : [];
  const sources = all.filter((name) => !name.startsWith(LANE_TOPIC_PREFIX));
  return topics.flatMap((each) => (each instanceof RegExp ? sources.filter((name) => name.search(each) >= 0) : each));
}

/** In place of `kafka.consumer(config)`: a lane's messages go to that lane's instances while it has any, else to base. */
export function laneConsumer(kafka: Kafka, laneConfig: LaneConsumerConfig): LaneConsumer {
  const { tag: givenTag, discoveryInterval = 30_000, ...config } = laneConfig;
  const tag = ownTag({ tag: givenTag });
  if (!(discoveryInterval > 0 && discoveryInterval < 2 ** 31)) {
    throw new TypeError('discoveryInterval must be a positive number of milliseconds');
  }
  // Never connected: it has kafkajs check the configuration and the names of events at once.
  const model = kafka.consumer(config);
  const admin = kafka.admin();
  const topics: Topics = new Map();
  const listeners = new Set<Listener>();
  const stops: (() => Promise<unknown>)[] = [];
  let running: Promise<void> | undefined;

  const newConsumer: Reading['newConsumer'] = (own, isHeard = () => true) => {
    const consumer = kafka.consumer(own);
    for (const name of Object.values(consumer.events)) {
      // eslint-disable-next-line @typescript-eslint/no-misused-promises -- kafkajs logs a listener's rejection
      consumer.on(name, async (event) => {
        const hearers = [...listeners].filter(([on]) => on === name && isHeard(name));
        await Promise.all(hearers.map(([, hear]) => Promise.resolve(hear(event))));
      });
    }
    return consumer;
  };

  const undo = async () => {
    const results = [];
    while (stops.length > 0) results.push(...(await Promise.allSettled([stops.pop()!()])));
    running = undefined;
    for (const result of results) if (result.status === 'rejected') throw result.reason;
  };

  const start = async (run: LaneRunConfig) => {
    const reading = { kafka, config, run, tag, newConsumer };
    const onStop = (each: () => Promise<unknown>) => stops.push(each);
    try {
      if (tag === undefined) await runAsBase(reading, admin, topics, discoveryInterval, onStop);
      else await runInLane(reading, admin, topics, tag, onStop);
    } catch (error) {
      await undo();
      throw error;
    }
  };

  let stopping: Promise<void> | undefined;
  const stop = () => {
    stopping ??= Promise.allSettled([running])
      .then(undo)
      .finally(() => {
        stopping = undefined;
      });
    return stopping;
  };

  return {
    events: model.events,
    on: ((...listener: Listener) => {
      model.on(...listener)();
      listeners.add(listener);
      return () => void listeners.delete(listener);
    }) as Consumer['on'],
    connect: () => admin.connect(),
    async subscribe(subscription: Subscription) {
      if (running) throw new Error('Cannot subscribe while the consumer is running');
      for (const name of await topicNames(admin, subscription)) topics.set(name, subscription.fromBeginning ?? false);
    },
    async run(run) {
      checkRunConfig(run);
      if (running) throw new Error('The consumer is already running');
      // Started outside any lane, so that messages do not inherit the lane of whoever called `run`.
      running = withClaim(undefined, () => start(run));
      await running;
    },
    stop,
    disconnect: () => stop().finally(() => admin.disconnect()),
  };
}
