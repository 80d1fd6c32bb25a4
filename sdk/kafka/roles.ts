import type { Admin } from 'kafkajs';
import { setTimeout as sleep } from 'node:timers/promises';
import { KnownLanes } from './known-lanes.js';
import { LaneReader, type Reading } from './lane-reader.js';
import { createLaneTopic, laneTopic } from './lane-topic.js';
import { SourceBatch } from './source-batch.js';

/** For each topic, whether a new group reads it from the beginning. */
export type Topics = Map<string, boolean>;
/** Notes something to undo on stopping. The last runs first. */
export type OnStop = (stop: () => Promise<unknown>) => void;

/**
 * Base alone reads the source topics, under the application's own group id. A lane's instances never join that group, so
 * their coming and going does not pause base.
 */
export async function runAsBase(
  reading: Reading,
  admin: Admin,
  topics: Topics,
  discoveryInterval: number,
  onStop: OnStop,
): Promise<void> {
  const lanes = new KnownLanes(reading, admin, [...topics.keys()]);
  onStop(() => lanes.stop());
  await lanes.start(discoveryInterval);

  const source = reading.newConsumer(reading.config);
  onStop(() => source.disconnect());
  await source.connect();
  for (const [topic, fromBeginning] of topics) await source.subscribe({ topics: [topic], fromBeginning });
  await source.run({
    ...reading.run,
    eachMessage: undefined,
    eachBatchAutoResolve: false,
    eachBatch: (payload) => new SourceBatch(payload, lanes, reading.run).process(),
  });
}

/** A tagged instance reads only its lane topics, which it creates. */
export async function runInLane(
  reading: Reading,
  admin: Admin,
  topics: Topics,
  tag: string,
  onStop: OnStop,
): Promise<void> {
  const existing = new Set(await admin.listTopics());
  for (const topic of topics.keys()) {
    const name = laneTopic(reading.config.groupId, topic, tag);
    if (existing.has(name)) continue;
    await createLaneTopic(admin, name, topic);
    // The controller answers before the brokers know the topic.
    for (let tries = 0; tries < 100 && !(await admin.listTopics()).includes(name); tries++) await sleep(100);
  }
  const readers = [...topics.keys()].map((topic) => new LaneReader(reading, topic, tag));
  onStop(() => Promise.all(readers.map((reader) => reader.stop())));
  await Promise.all(readers.map((reader) => reader.started));
}
