import kafkajs from 'kafkajs';

export const TOPIC = 'node-demo-orders';

export const kafka = new kafkajs.Kafka({
  brokers: [process.env.KAFKA_BROKER],
  connectionTimeout: 10_000,
  logLevel: kafkajs.logLevel.NOTHING,
});
