import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodeFrame, FrameError, FrameReader } from './frames.js';
import { queuesIn } from './topic-brokers.js';

const runs = { seed: 7, numRuns: 200 };
const command = fc.record(
  {
    ...{ code: fc.nat(), opaque: fc.nat(), isResponse: fc.boolean(), remark: fc.string({ unit: 'grapheme' }) },
    fields: fc.dictionary(fc.stringMatching(/^[a-z]{1,8}$/), fc.string(), { noNullPrototype: true }),
    body: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  },
  { noNullPrototype: true },
);

function readAll(bytes, size) {
  const reader = new FrameReader();
  const commands = [];
  for (let at = 0; at < bytes.length; at += size) commands.push(...reader.read(bytes.subarray(at, at + size)));
  return commands;
}

test('frames are read back however they are cut', () => {
  const property = fc.property(
    fc.array(command, { maxLength: 3 }),
    fc.integer({ min: 1, max: 400 }),
    (commands, size) => {
      expect(readAll(Buffer.concat(commands.map(encodeFrame)), size)).toEqual(commands);
    },
  );
  fc.assert(property, runs);
});

test('a damaged frame is read, waited for or refused, and breaks nothing else', () => {
  const property = fc.property(command, fc.array(fc.tuple(fc.nat(60), fc.nat(255))), (one, damage) => {
    const bytes = encodeFrame(one);
    for (const [at, value] of damage) bytes[at] = value;
    try {
      return readAll(bytes, 50).every(({ code }) => typeof code === 'number');
    } catch (error) {
      return error instanceof FrameError;
    }
  });
  fc.assert(property, runs);
  expect(() => readAll(Buffer.from('HTTP/1.1 400 Bad Request'), 50)).toThrow('not a RocketMQ frame');
});

test("an older server's route has keys without quotes", () => {
  const route = `{"brokerDatas":[{"brokerAddrs":{0:"10.0.0.1:10911",1:"10.0.0.2:10911"},"brokerName":"a"}],
    "queueDatas":[{"brokerName":"a","perm":6,"writeQueueNums":1},{"brokerName":"a","perm":4,"writeQueueNums":1}]}`;
  expect(queuesIn(Buffer.from(route))).toEqual([{ brokerName: 'a', address: '10.0.0.1:10911', id: 0 }]);
});
