import { expect, test } from 'vitest';
import { inWrongLane } from './verdict.js';

const absences = [{ service: 'b', from: 10, to: 20 }];

test.each([
  ['base at base', '', { service: 'b', tag: '', lane: '' }, 0, false],
  ['gray at gray', 'gray', { service: 'b', tag: 'gray', lane: 'gray' }, 0, false],
  ['gray at base while gray is away', 'gray', { service: 'b', tag: '', lane: 'gray' }, 15, false],
  ['gray at base before gray left', 'gray', { service: 'b', tag: '', lane: 'gray' }, 5, true],
  ['gray at base after gray came back', 'gray', { service: 'b', tag: '', lane: 'gray' }, 21, true],
  ['gray at the base of another service', 'gray', { service: 'a', tag: '', lane: 'gray' }, 15, true],
  ['gray that lost its lane', 'gray', { service: 'b', tag: '', lane: '' }, 15, true],
  ['base at gray', '', { service: 'b', tag: 'gray', lane: '' }, 15, true],
  ['base that gained a lane', '', { service: 'b', tag: '', lane: 'gray' }, 15, true],
])('wrong lane: %s', (_, lane, hop, began, wrong) => {
  expect(inWrongLane({ lane, hops: [hop], began, ended: began + 1 }, absences)).toBe(wrong);
});
