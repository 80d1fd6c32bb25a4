// gRPC in, Kafka out. The producer stamps each message with the lane of the call.
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { Partitioners } from 'kafkajs';
import { laneProducer } from 'lanemesh/sdk/kafka';
import { signature } from './instance.js';
import { kafka, TOPIC } from './kafka.js';
import { Stock } from './stock-api.js';

const producer = laneProducer(kafka.producer({ createPartitioner: Partitioners.DefaultPartitioner }));
await producer.connect();

const server = new Server();
server.addService(Stock.service, {
  reserve({ request }, reply) {
    const trail = `${request.trail} -> ${signature('stock')}`;
    producer.send({ topic: TOPIC, messages: [{ value: trail }] }).then(() => reply(null, { trail }), reply);
  },
});
server.bindAsync(`127.0.0.1:${process.env.PORT}`, ServerCredentials.createInsecure(), (error) => {
  if (error) throw error;
  console.log('ready');
});
