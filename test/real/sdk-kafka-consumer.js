// A consumer in a process of its own, so that it can be killed. It notes each message in a file before the commit.
import { Kafka, logLevel } from 'kafkajs';
import { currentLane } from 'lanemesh/sdk';
import { laneConsumer } from 'lanemesh/sdk/kafka';
import { appendFileSync } from 'node:fs';

const { BROKER, TOPIC, JOURNAL, STALL_AFTER } = process.env;
const kafka = new Kafka({ brokers: [BROKER], logLevel: logLevel.ERROR, connectionTimeout: 30_000 });
const consumer = laneConsumer(kafka, { groupId: 'billing', sessionTimeout: 15_000, heartbeatInterval: 200 });
consumer.on(consumer.events.GROUP_JOIN, ({ payload }) => console.log(`joined ${JSON.stringify(payload)}`));

let released = false;
process.on('SIGTERM', () => {
  void consumer.disconnect().then(() => console.log('disconnected'));
  setImmediate(() => (released = true));
});

let handled = 0;
await consumer.connect();
await consumer.subscribe({ topics: [TOPIC], fromBeginning: true });
await consumer.run({
  autoCommitThreshold: 100,
  async eachMessage({ topic, partition, message, heartbeat }) {
    const entry = { number: Number(message.value), lane: currentLane(), topic, partition, offset: message.offset };
    appendFileSync(JOURNAL, `${JSON.stringify(entry)}\n`);
    if (++handled !== Number(STALL_AFTER)) return;
    // Alive, with this message uncommitted and a backlog behind it.
    console.log('stalled');
    while (!released) await new Promise((resolve) => setTimeout(resolve, 50)).then(heartbeat);
  },
});
console.log('running');
