// Kafka in. It serves no requests, so it needs no sidecar.
import { currentLane } from 'lanemesh/sdk';
import { laneConsumer } from 'lanemesh/sdk/kafka';
import { signature } from './instance.js';
import { kafka, TOPIC } from './kafka.js';

const consumer = laneConsumer(kafka, { groupId: 'node-demo-mailer', heartbeatInterval: 500, maxWaitTimeInMs: 500 });
consumer.on(consumer.events.CRASH, ({ payload }) => console.error(payload.error.message));
await consumer.connect();
await consumer.subscribe({ topics: [TOPIC], fromBeginning: true });
await consumer.run({
  eachMessage: async ({ message }) =>
    console.log(`[${currentLane() ?? 'base'}] ${message.value} -> ${signature('mailer')}`),
});
process.once('SIGTERM', () => consumer.disconnect());
console.log('ready');
