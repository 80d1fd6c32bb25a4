import { createRequire } from 'node:module';
import { stopIdleTimer } from '../../core/kafka-idle-timer.js';

export { laneConsumer, type LaneConsumer, type LaneConsumerConfig } from './consumer.js';
export type { LaneRunConfig } from './lane-reader.js';
export { laneTopic } from './lane-topic.js';
export type { TagOption } from './own-tag.js';
export { laneProducer } from './producer.js';

// Each lane adds connections that are mostly idle.
stopIdleTimer(createRequire(import.meta.url)('kafkajs/src/network/requestQueue/index.js'));
