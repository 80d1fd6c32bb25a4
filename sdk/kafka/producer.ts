import type { Message, Producer, Transaction } from 'kafkajs';
import { stamped } from '../headers.js';
import { currentClaim } from '../lane-context.js';
import { ownTag, type TagOption } from './own-tag.js';

function stamping<Sender extends Producer | Transaction>(sender: Sender, tag: string | undefined): Sender {
  const stamp = <Part extends { messages: Message[] }>(part: Part): Part => {
    // As in the sidecar, work that no request started is in the lane of the instance that does it.
    const claim = currentClaim() ?? tag;
    if (claim === undefined || !Array.isArray(part.messages)) return part;
    const messages = part.messages.map((message) => ({ ...message, headers: stamped(message.headers, claim) }));
    return { ...part, messages };
  };
  const senders: Pick<Producer, 'send' | 'sendBatch'> = {
    send: async (record) => sender.send(stamp(record)),
    sendBatch: async (batch) => sender.sendBatch({ ...batch, topicMessages: batch.topicMessages?.map(stamp) }),
  };
  return { ...sender, ...senders };
}

/** `producer`, with the current lane stamped on every message that it or its transactions send. */
export function laneProducer(producer: Producer, options: TagOption = {}): Producer {
  const tag = ownTag(options);
  return { ...stamping(producer, tag), transaction: async () => stamping(await producer.transaction(), tag) };
}
