import fc from 'fast-check';
import { expect, test } from 'vitest';
import { GoawayInserter } from './http2-goaway.js';

function frame(type, flags, length) {
  const bytes = Buffer.alloc(9 + length, 0xaa);
  bytes.writeUIntBE(length, 0, 3);
  bytes.set([type, flags], 3);
  return bytes;
}

// Nothing may come between the frames of one piece: the third is a header block.
const pieces = [frame(4, 0, 6), frame(4, 1, 0), Buffer.concat([frame(1, 0, 5), frame(9, 4, 3)]), frame(0, 0, 40)];
const stream = Buffer.concat(pieces);
const ends = pieces.map((_, i) => Buffer.concat(pieces.slice(0, i + 1)).length);
const GOAWAY = Buffer.from([0, 0, 8, 7, 0, 0, 0, 0, 0, 0x7f, 0xff, 0xff, 0xff, 0, 0, 0, 0]);

test('one GOAWAY goes at the first place where it may, however the bytes arrive', () => {
  fc.assert(
    fc.property(fc.nat(stream.length), fc.integer({ min: 1, max: 50 }), (asked, size) => {
      const written = [];
      const inserter = new GoawayInserter((chunk) => written.push(chunk));
      const feed = (bytes) => {
        for (let at = 0; at < bytes.length; at += size) inserter.push(bytes.subarray(at, at + size));
      };
      feed(stream.subarray(0, asked));
      inserter.insert();
      feed(stream.subarray(asked));
      inserter.insert();
      const place = ends.find((end) => end >= asked);
      expect(Buffer.concat(written)).toEqual(
        Buffer.concat([stream.subarray(0, place), GOAWAY, stream.subarray(place)]),
      );
    }),
    { numRuns: 500 },
  );
});
