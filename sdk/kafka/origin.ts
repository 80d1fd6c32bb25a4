import type { EachMessagePayload, KafkaMessage, Message } from 'kafkajs';

/** `PARTITION:OFFSET:TIMESTAMP` in the source topic. */
const ORIGIN = 'x-lanemesh-origin';

/**
 * The copy for a lane topic. It gets a new timestamp, or retention could remove an old message as soon as it is there.
 */
export function forwardedCopy(partition: number, { key, value, headers, offset, timestamp }: KafkaMessage): Message {
  return { partition, key, value, headers: { ...headers, [ORIGIN]: `${partition}:${offset}:${timestamp}` } };
}

/** A message of a lane topic as it stood in `topic`, so that a handler cannot tell which way it came. */
export function asOriginal(topic: string, payload: EachMessagePayload): EachMessagePayload {
  const { [ORIGIN]: origin, ...headers } = payload.message.headers ?? {};
  const [, partition, offset, timestamp] = /^(\d+):(\d+):(-?\d+)$/.exec(String(origin)) ?? [];
  if (!partition || !offset || !timestamp) return { ...payload, topic };
  const message = { ...payload.message, headers, offset, timestamp } as KafkaMessage;
  return { ...payload, topic, partition: Number(partition), message };
}
