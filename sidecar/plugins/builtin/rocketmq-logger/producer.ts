import { randomBytes } from 'node:crypto';
import { PartialFailure } from '../../kit/logging/index.js';
import type { LogEntry, Shipper } from '../../kit/logging/index.js';
import { Connection } from './connection.js';
import type { ConnectionOptions } from './connection.js';
import { queuesIn } from './topic-brokers.js';
import type { Queue } from './topic-brokers.js';

export interface ProducerOptions extends ConnectionOptions {
  nameServers: readonly string[];
  topic: string;
  key: string | undefined;
  tag: string | undefined;
}

const SEND_MESSAGE = 10;
const GET_ROUTE = 105;
const NO_SUCH_TOPIC = 17;
/** Success, and the three answers that mean "stored, but not yet flushed or copied". */
const STORED = [0, 10, 11, 12];
/** A broker that creates topics on first use offers this one's queues in their place. */
const TEMPLATE_TOPIC = 'TBW102';
const NEW_TOPIC_QUEUES = 4;
const ROUTE_MAX_AGE_MS = 30_000;

/** Finds a topic's brokers through the name servers, and sends each entry as a message, to the queues in turn. */
export class Producer implements Shipper {
  /** Few, because a batch's messages are all sent at once, and a broker drops those that wait too long in its queue. */
  readonly maxEntries = 32;
  readonly maxBytes = 4 << 20;
  readonly lingerMs = 0;

  private readonly connections = new Map<string, Connection>();
  private queues: Queue[] = [];
  private routedAt = -Infinity;
  private nameServer = 0;
  private turn = 0;
  /** Brokers that failed since the route was last refreshed on time. Name servers still list them for a while. */
  private readonly failedBrokers = new Set<string>();
  private closed = false;

  constructor(private readonly options: ProducerOptions) {}

  async send(entries: LogEntry[]): Promise<void> {
    await this.refreshRoute();
    let left = entries;
    let cause: unknown;
    do {
      const healthy = this.queues.filter(({ address }) => !this.failedBrokers.has(address));
      const queues = healthy.length > 0 ? healthy : this.queues;
      const results = await Promise.allSettled(
        left.map((entry) => this.sendOne(entry, queues[this.turn++ % queues.length]!)),
      );
      left = left.filter((_, i) => results[i]!.status === 'rejected');
      if (left.length === 0) return;
      cause = results.find((result) => result.status === 'rejected')?.reason;
    } while (this.queues.some(({ address }) => !this.failedBrokers.has(address)));
    this.routedAt = -Infinity;
    throw new PartialFailure(left, cause);
  }

  close(): Promise<void> {
    this.closed = true;
    for (const connection of this.connections.values()) connection.end('the logger is closed');
    return Promise.resolve();
  }

  private async sendOne({ value, lane, traceId }: LogEntry, queue: Queue): Promise<void> {
    const { topic, key, tag } = this.options;
    const id = randomBytes(16).toString('hex').toUpperCase();
    const properties = Object.entries({ KEYS: key, TAGS: tag, UNIQ_KEY: id, WAIT: 'true', lane, trace_id: traceId });
    const fields = {
      producerGroup: 'lanemesh',
      topic,
      defaultTopic: TEMPLATE_TOPIC,
      defaultTopicQueueNums: String(NEW_TOPIC_QUEUES),
      queueId: String(queue.id),
      sysFlag: '0',
      bornTimestamp: String(Date.now()),
      flag: '0',
      properties: properties.map(([name, text]) => (text ? `${name}\x01${text}\x02` : '')).join(''),
    };
    try {
      const { code, remark } = await this.connection(queue.address).ask(SEND_MESSAGE, fields, value);
      if (!STORED.includes(code)) throw new Error(`${queue.brokerName} answered ${code}: ${remark.slice(0, 300)}`);
    } catch (error) {
      this.failedBrokers.add(queue.address);
      throw error;
    }
  }

  /** While no name server answers, the last route stays. */
  private async refreshRoute(): Promise<void> {
    if (performance.now() - this.routedAt < ROUTE_MAX_AGE_MS) return;
    const { nameServers } = this.options;
    let failure: unknown;
    for (let tried = 0; tried < nameServers.length; tried++) {
      try {
        this.queues = await this.routeFrom(nameServers[this.nameServer % nameServers.length]!);
        break;
      } catch (error) {
        failure = error;
        this.nameServer++;
      }
    }
    if (this.queues.length === 0) throw failure;
    this.routedAt = performance.now();
    this.failedBrokers.clear();
  }

  private async routeFrom(nameServer: string): Promise<Queue[]> {
    const { topic } = this.options;
    const own = await this.connection(nameServer).ask(GET_ROUTE, { topic });
    const isNew = own.code === NO_SUCH_TOPIC;
    const answer = isNew ? await this.connection(nameServer).ask(GET_ROUTE, { topic: TEMPLATE_TOPIC }) : own;
    if (answer.code === NO_SUCH_TOPIC) throw new Error(`there is no topic ${topic}, and no broker that creates topics`);
    if (answer.code !== 0) throw new Error(`${nameServer} answered ${answer.code}: ${answer.remark.slice(0, 300)}`);
    const queues = queuesIn(answer.body, isNew ? NEW_TOPIC_QUEUES : undefined);
    if (queues.length === 0) throw new Error(`no broker takes messages for ${topic}`);
    return queues;
  }

  private connection(address: string): Connection {
    if (this.closed) throw new Error('the logger is closed');
    const known = this.connections.get(address);
    if (known && !known.failure) return known;
    const made: Connection = new Connection(address, this.options, () => {
      if (this.connections.get(address) === made) this.connections.delete(address);
    });
    this.connections.set(address, made);
    return made;
  }
}
