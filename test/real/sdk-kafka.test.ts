import kafkajs from 'kafkajs';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { currentLane, laneOf, withLane } from '../../sdk/index.js';
import { laneConsumer, laneProducer, laneTopic } from '../../sdk/kafka/index.js';
import { startKafka } from '../servers/kafka.js';
import { docExamples, writeProject } from '../support/doc-examples.js';
import { runProcess, Scope } from '../support/processes.js';

const { Kafka, logLevel, Partitioners, CompressionTypes } = kafkajs;
const PARTITIONS = 4;
const scope = new Scope();
const until = (read) => expect.poll(read, { timeout: 120_000, interval: 100 });
let broker, admin, producer;

const client = (options = {}) =>
  new Kafka({ brokers: [broker.address], logLevel: logLevel.NOTHING, connectionTimeout: 30_000, ...options });

async function openProducer(config = {}, options = {}) {
  const opened = laneProducer(
    client().producer({ createPartitioner: Partitioners.DefaultPartitioner, ...config }),
    options,
  );
  await opened.connect();
  scope.defer(() => opened.disconnect());
  return opened;
}

beforeAll(async () => {
  broker = await startKafka({ settings: { 'auto.create.topics.enable': false } });
  scope.defer(broker.stop);
  admin = client().admin();
  await admin.connect();
  scope.defer(() => admin.disconnect());
  producer = await openProducer();
});
afterAll(scope.close);

async function createTopic(topic, numPartitions = 1, configEntries = []) {
  await admin.createTopics({ waitForLeaders: false, topics: [{ topic, numPartitions, configEntries }] });
  await until(() => admin.fetchTopicOffsets(topic)).toHaveLength(numPartitions);
  return topic;
}

const committed = async (groupId, topic) =>
  new Map(
    (await admin.fetchOffsets({ groupId, topics: [topic] }))[0].partitions.map((it) => [
      it.partition,
      Math.max(0, it.offset),
    ]),
  );

async function backlog(groupId, topic) {
  const done = await committed(groupId, topic);
  return (await admin.fetchTopicOffsets(topic)).reduce(
    (sum, { partition, high }) => sum + (high - done.get(partition)),
    0,
  );
}

test('10,000 messages while the gray consumer starts, is killed, restarts, and is removed with a backlog', async () => {
  const own = new Scope();
  onTestFinished(own.close);
  const topic = await createTopic('numbers', PARTITIONS);
  const grayTopic = laneTopic('billing', topic, 'gray');
  const folder = own.folder();

  const start = (name, env = {}) => {
    const JOURNAL = join(folder, name);
    writeFileSync(JOURNAL, '');
    const program = own.start(process.execPath, [join(import.meta.dirname, 'sdk-kafka-consumer.js')], {
      env: { BROKER: broker.address, TOPIC: topic, JOURNAL, LANEMESH_TAG: '', ...env },
    });
    const entries = () =>
      readFileSync(JOURNAL, 'utf8')
        .split('\n')
        .slice(0, -1)
        .map((line) => JSON.parse(line));
    return Object.assign(program, { entries, numbers: () => entries().map(({ number }) => number) });
  };

  // Odd numbers are gray, and each partition alternates between the two.
  const laneOfNumber = (number) => (number % 2 === 1 ? 'gray' : undefined);
  let sent = 0;
  /** Resolves to the gray numbers that it sent. */
  const send = async (count) => {
    const numbers = Array.from({ length: count }, () => sent++);
    for (let at = 0; at < count; at += 100) {
      const messages = numbers.slice(at, at + 100).map((number) => ({
        partition: (number >> 1) % PARTITIONS,
        value: String(number),
        headers: laneOfNumber(number) && { 'x-mse-tag': 'gray' },
      }));
      await producer.send({ topic, messages });
    }
    return numbers.filter(laneOfNumber);
  };
  const forwarded = () => until(() => backlog('billing', topic)).toBe(0);
  const drained = () => forwarded().then(() => until(() => backlog(grayTopic, grayTopic)).toBe(0));
  const missing = (numbers, program) => {
    const handled = new Set(program.numbers());
    return numbers.filter((number) => !handled.has(number));
  };

  const base = start('base');
  await base.printed(/running/);
  const beforeGray = await send(1000);
  await forwarded();
  expect(missing(beforeGray, base)).toEqual([]);

  // Gray starts while messages flow. It stalls later, somewhere after its first 1,000 steady ones.
  const first = start('first', { LANEMESH_TAG: 'gray', STALL_AFTER: '1675' });
  for (let round = 0; round < 10; round++) await send(100).then(forwarded);
  await first.printed(/running/);
  const firstSteady = await send(2000);
  await drained();

  await send(2000);
  await first.printed(/stalled/);
  await forwarded();
  await first.stop('SIGKILL');
  const committedAtKill = await committed(grayTopic, grayTopic);
  expect(await backlog(grayTopic, grayTopic)).toBeGreaterThan(300);
  await send(500);
  await drained();

  // It restarts while base is draining the lane.
  const second = start('second', { LANEMESH_TAG: 'gray', STALL_AFTER: '900' });
  for (let round = 0; round < 5; round++) await send(100).then(forwarded);
  await second.printed(/running/);
  const secondSteady = await send(1000);
  await drained();

  await send(1500);
  await second.printed(/stalled/);
  await forwarded();
  expect(await second.stop('SIGTERM')).toBe(0);
  expect(second.entries()).toHaveLength(900);
  await send(500);
  await drained();
  expect(await base.stop('SIGTERM')).toBe(0);

  expect(sent).toBe(10_000);
  const all = [base, first, second].flatMap((program) => program.entries());
  const times = Array(sent).fill(0);
  for (const { number } of all) times[number]++;
  const handledTimes = (wanted) => [...times.keys()].filter((number) => wanted(times[number]));
  expect(
    handledTimes((count) => count === 0),
    'lost',
  ).toEqual([]);

  const laneOffsets = await readTopic(
    grayTopic,
    (await admin.fetchTopicOffsets(grayTopic)).reduce((sum, it) => sum + Number(it.high), 0),
  );
  const uncommitted = new Set(
    laneOffsets
      .filter(({ partition, offset }) => offset >= committedAtKill.get(partition))
      .map(({ value }) => Number(value)),
  );
  const repeated = handledTimes((count) => count > 1);
  expect(repeated).toEqual(
    first
      .numbers()
      .filter((number) => uncommitted.has(number))
      .sort((a, b) => a - b),
  );
  expect(repeated.length).toBeGreaterThan(0);
  expect(all).toHaveLength(sent + repeated.length);
  console.log(`repeated after the kill: ${repeated.length}`);

  expect(
    [...first.numbers(), ...second.numbers()].filter((number) => !laneOfNumber(number)),
    'base in gray',
  ).toEqual([]);
  expect(missing(firstSteady, first)).toEqual([]);
  expect(missing(secondSteady, second)).toEqual([]);
  expect(missing([...firstSteady, ...secondSteady], base)).toHaveLength(1500);

  const asSent = ({ number }) => ({
    number,
    lane: laneOfNumber(number),
    topic,
    partition: (number >> 1) % PARTITIONS,
    offset: String(2 * Math.floor(number / (2 * PARTITIONS)) + (number % 2)),
  });
  expect(all).toEqual(all.map(asSent));
  for (const program of [base, first, second]) {
    const latest = new Map();
    const backwards = program.entries().filter(({ number, lane, partition }) => {
      const before = latest.get(`${lane}/${partition}`) ?? -1;
      latest.set(`${lane}/${partition}`, number);
      return number < before;
    });
    expect(backwards, 'order within a lane and partition').toEqual([]);
  }
  expect(base.stdout.match(/joined {"groupId":"billing"/g), "base's own group never rebalances").toHaveLength(1);
});

/** The first `count` messages of a topic, as plain kafkajs reads them. */
async function readTopic(topic, count) {
  const consumer = client().consumer({ groupId: `reader-${topic}`, maxWaitTimeInMs: 100 });
  const read = [];
  try {
    await consumer.subscribe({ topics: [topic], fromBeginning: true });
    await consumer.run({ eachMessage: async ({ partition, message }) => void read.push({ ...message, partition }) });
    await until(() => read.length).toBe(count);
  } finally {
    await consumer.disconnect();
  }
  return read;
}

/** A consumer in this process. `seen` holds each message that it finished, as `VALUE@LANE`. */
async function consume(topics, tag, { handle = undefined, kafka = client(), ...config } = {}) {
  const groupId = `a group/of ${topics}`;
  const consumer = laneConsumer(kafka, { groupId, tag, heartbeatInterval: 100, maxWaitTimeInMs: 100, ...config });
  onTestFinished(() => consumer.disconnect());
  const seen = [];
  await consumer.connect();
  await consumer.subscribe({ topics: [topics].flat(), fromBeginning: true });
  await consumer.run({
    async eachMessage(payload) {
      await handle?.(payload);
      seen.push(`${String(payload.message.value).slice(0, 10)}@${currentLane() ?? 'base'}`);
    },
  });
  return Object.assign(consumer, { seen, groupId });
}

/** A handler that stays in one message, once, until a rebalance makes its heartbeat throw. */
function stallAt(value) {
  let stalled = false;
  return async ({ message, heartbeat }) => {
    if (stalled || String(message.value) !== value) return;
    for (stalled = true; ; await sleep(20)) await heartbeat();
  };
}

/** Sends `VALUE@LANE` messages as one batch. */
const sendAll = (topic, ...texts) =>
  producer.send({
    topic,
    messages: texts.map((text) => ({ value: text.split('@')[0], headers: { 'x-mse-tag': text.split('@')[1] } })),
  });

test('the producer stamps send, sendBatch and transactions, and falls back to its own tag', async () => {
  const topic = await createTopic('stamps');
  const messages = Object.freeze([Object.freeze({ value: 'x', headers: Object.freeze({ baggage: 'user=7' }) })]);
  const tagged = await openProducer(
    { transactionalId: 'stamps', maxInFlightRequests: 1, idempotent: true },
    { tag: 'blue' },
  );
  await producer.send({ topic, messages });
  await withLane('gray', () => producer.send({ topic, messages }));
  await withLane('gray', () => producer.sendBatch({ topicMessages: [{ topic, messages }] }));
  const transaction = await tagged.transaction();
  await withLane('gray', () => transaction.send({ topic, messages }));
  await transaction.send({ topic, messages });
  await withLane('base', () => transaction.send({ topic, messages }));
  await transaction.commit();

  const read = await readTopic(topic, 6);
  expect(read.map(({ headers }) => laneOf(headers))).toEqual([undefined, 'gray', 'gray', 'gray', 'blue', undefined]);
  expect(String(read[1].headers.baggage)).toBe('user=7,alicloud.service.tag=gray');

  // A transaction ends with a record that no handler sees, which must be committed too.
  const base = await consume(topic, 'base');
  await until(() => backlog(base.groupId, topic)).toBe(0);
  expect(base.seen).toHaveLength(6);
});

test('each lane gets its own messages at once, and a tag without a consumer makes no topic', async () => {
  const retention = { name: 'retention.ms', value: '123456789000' };
  const topic = await createTopic('several.a', 1, [retention]);
  const pattern = /several\.a/g;
  const base = await consume(pattern, 'base');
  const payloads = [];
  const [gray, blue] = await Promise.all([
    consume(pattern, 'gray', { handle: (payload) => payloads.push(payload) }),
    consume(pattern, 'blue'),
  ]);
  await sendAll(topic, '1@base', '2@blue', '3@green', '4@not a tag');
  const message = {
    key: 'k',
    value: null,
    timestamp: '1700000000000',
    headers: { a: ['1', '2'], 'x-mse-tag': 'gray' },
  };
  await producer.send({ topic, messages: [message] });

  await until(() => [base.seen, gray.seen, blue.seen]).toEqual([
    ['1@base', '3@green', '4@base'],
    ['null@gray'],
    ['2@blue'],
  ]);
  expect(payloads).toMatchObject([
    { topic, message: { key: Buffer.from('k'), offset: '4', timestamp: message.timestamp } },
  ]);
  expect(payloads[0].message.headers).toEqual({
    a: [Buffer.from('1'), Buffer.from('2')],
    'x-mse-tag': Buffer.from('gray'),
  });
  const names = ['blue', 'gray'].map((tag) => laneTopic(base.groupId, topic, tag));
  expect((await admin.listTopics()).filter((name) => name.includes('several')).sort()).toEqual([...names, topic]);
  const { resources } = await admin.describeConfigs({
    resources: [{ type: 2, name: names[0], configNames: [retention.name] }],
  });
  expect(resources[0].configEntries[0].configValue).toBe(retention.value);
});

test('a base handler that throws or pauses repeats nothing in a lane', async () => {
  const topic = await createTopic('failing');
  let [failures, resume] = [2, undefined];
  const gray = await consume(topic, 'gray');
  const base = await consume(topic, 'base', {
    handle({ message, pause }) {
      if (String(message.value) === '3' && failures-- > 0) throw new Error('not yet');
      if (String(message.value) === '5') resume = pause();
    },
  });
  await sendAll(topic, '1@base', '2@gray', '3@base', '4@gray', '5@base', '6@gray', '7@base');
  await until(() => backlog(base.groupId, topic)).toBe(2);
  expect(base.seen).toEqual(['1@base', '3@base', '5@base']);
  resume();
  await until(() => [base.seen.at(-1), gray.seen.at(-1)]).toEqual(['7@base', '6@gray']);
  expect(gray.seen).toEqual(['2@gray', '4@gray', '6@gray']);
});

test('a gray consumer that joins while base is in the middle of its backlog goes on where base stopped', async () => {
  const topic = await createTopic('midway');
  await (await consume(topic, 'gray')).disconnect();
  const texts = Array.from({ length: 10 }, (_, number) => `${number}@gray`);
  const base = await consume(topic, 'base', { handle: stallAt('4') });
  await sendAll(topic, ...texts);
  await until(() => base.seen).toEqual(texts.slice(0, 4));
  const gray = await consume(topic, 'gray');
  await until(() => [base.seen, gray.seen]).toEqual([texts.slice(0, 4), texts.slice(4)]);
});

test('base instances that rebalance in the middle of a batch forward nothing twice', async () => {
  const topic = await createTopic('rebalancing');
  const gray = await consume(topic, 'gray');
  const first = await consume(topic, 'base', { handle: stallAt('3') });
  await sendAll(topic, '1@base', '2@gray', '3@base', '4@gray');
  await until(() => first.seen).toEqual(['1@base']);
  const second = await consume(topic, 'base');
  await until(() => gray.seen.at(-1)).toBe('4@gray');
  expect(gray.seen).toEqual(['2@gray', '4@gray']);
  await until(() => [...first.seen, ...second.seen]).toEqual(['1@base', '3@base']);
});

test('base takes over from a gray consumer that crashes on a message', async () => {
  const topic = await createTopic('crashing');
  await consume(topic, 'gray', { handle: (payload) => payload.no.such.field });
  const base = await consume(topic, 'base');
  await sendAll(topic, '1@gray', '2@gray');
  await until(() => base.seen).toEqual(['1@gray', '2@gray']);
});

test('a new base instance drains a backlog that another forwarded', async () => {
  const topic = await createTopic('left');
  const gray = await consume(topic, 'gray', { handle: ({ pause }) => void pause() });
  const old = await consume(topic, 'base');
  await sendAll(topic, '1@gray', '2@gray', '3@gray');
  await until(() => gray.seen).toEqual(['1@gray']);
  await old.disconnect();
  await gray.disconnect();
  const base = await consume(topic, 'base');
  await until(() => base.seen).toEqual(['2@gray', '3@gray']);
});

test('messages that fit their topic only when compressed are forwarded', async () => {
  const topic = await createTopic('large');
  const [gray] = [await consume(topic, 'gray'), await consume(topic, 'base')];
  const messages = [3_000_000, ...Array(20).fill(100_000)].map((size) => ({ value: 'x'.repeat(size) }));
  await withLane('gray', () => producer.send({ topic, messages, compression: CompressionTypes.GZIP }));
  await until(() => gray.seen).toHaveLength(21);
});

test('base goes on after a lane topic is deleted, and forwards again when the lane returns', async () => {
  const topic = await createTopic('deleted');
  const [logged, fatal] = [[], []];
  const kafka = client({
    logLevel: logLevel.ERROR,
    logCreator:
      () =>
      ({ log }) =>
        logged.push(log.message),
    retry: { retries: 2 },
  });
  const gray = await consume(topic, 'gray');
  const base = await consume(topic, 'base', { kafka, discoveryInterval: 3_600_000 });
  base.on(base.events.CRASH, ({ payload }) => payload.restart || fatal.push(payload.error));
  await sendAll(topic, '1@gray');
  await until(() => gray.seen).toEqual(['1@gray']);
  await gray.disconnect();
  const name = laneTopic(base.groupId, topic, 'gray');
  await admin.deleteTopics({ topics: [name] });
  await until(() => admin.listTopics()).not.toContain(name);

  await sendAll(topic, '2@gray', '3@base');
  await until(() => base.seen.toSorted()).toEqual(['2@gray', '3@base']);
  expect(logged).toContainEqual(expect.stringContaining(`Cannot forward to ${name}`));

  const again = await consume(topic, 'gray');
  await sendAll(topic, '4@gray');
  await until(() => again.seen).toEqual(['4@gray']);
  await base.disconnect();
  expect(fatal).toEqual([]);
});

test('mistakes are named', async () => {
  const consumer = laneConsumer(client(), { groupId: 'mistakes' });
  const eachMessage = async () => undefined;
  await expect(consumer.run({ eachBatch: eachMessage })).rejects.toThrow(/takes no eachBatch/);
  await expect(consumer.run({ eachMessage, autoCommit: false })).rejects.toThrow(/cannot turn autoCommit off/);
  await expect(consumer.subscribe({})).rejects.toThrow(/needs a list of topics/);
  expect(() => laneConsumer(client(), { groupId: 'mistakes', tag: 'a b' })).toThrow(/not a tag/);
  await expect(consume('absent', 'gray')).rejects.toThrow(/Cannot create the lane topic .* for the topic absent/);
});

test("the manual's examples", async () => {
  const own = new Scope();
  onTestFinished(own.close);
  await createTopic('orders');
  const cwd = writeProject(own.folder(), docExamples('sdk-kafka.md'), ['kafkajs']);
  const env = { KAFKA_BROKER: broker.address, KAFKAJS_LOG_LEVEL: 'error', LANEMESH_TAG: '' };
  const base = own.start(process.execPath, ['consume.js'], { cwd, env });
  const gray = own.start(process.execPath, ['consume.js'], { cwd, env: { ...env, LANEMESH_TAG: 'gray' } });
  await Promise.all([base.printed(/ready/), gray.printed(/ready/)]);
  expect(await runProcess(process.execPath, ['produce.js'], { cwd, env })).toMatchObject({ code: 0 });
  await Promise.all([base.printed(/order 1 in base/), gray.printed(/order 2 in gray/)]);
  expect(base.stdout).not.toContain('order 2');
});
