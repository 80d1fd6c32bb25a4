import { context, propagation, ROOT_CONTEXT } from '@opentelemetry/api';
import { node } from '@opentelemetry/sdk-node';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { currentLane, laneHeaders, withLane } from './index.js';

const KEY = 'alicloud.service.tag';

function laneBehaviour() {
  test('lanes that interleave stay apart across awaits and timers', async () => {
    const after = (tag, delay) => withLane(tag, () => sleep(delay).then(currentLane));
    expect(await Promise.all([after('gray', 3), after(undefined, 2), after('blue', 1)])).toEqual([
      'gray',
      undefined,
      'blue',
    ]);
    expect(currentLane()).toBeUndefined();
  });

  test.each(['base', '', undefined])('%j leaves a lane, and says so to the next hop', (base) => {
    withLane('gray', () => {
      expect(withLane(base, currentLane)).toBeUndefined();
      expect(withLane(base, laneHeaders)).toEqual({ baggage: `${KEY}=base`, 'x-mse-tag': 'base' });
      expect(currentLane()).toBe('gray');
    });
    expect(laneHeaders()).toEqual({});
  });
}

test.each(['a b', 'gray\r\nx: y', '灰', 'x'.repeat(64), 7])('%j is refused as a tag', (tag) => {
  expect(() => withLane(tag, currentLane)).toThrow(/which is not a tag/);
});

describe('without OpenTelemetry', laneBehaviour);

describe("with the application's OpenTelemetry", () => {
  beforeAll(() => new node.NodeTracerProvider().register());
  afterAll(() => context.disable());
  const withBaggage = (entries, fn) =>
    context.with(propagation.setBaggage(context.active(), propagation.createBaggage(entries)), fn);

  laneBehaviour();

  test('the lane is baggage, beside the other entries', () => {
    const baggage = withBaggage({ user: { value: '7' } }, () => withLane('gray', () => propagation.getActiveBaggage()));
    expect(Object.fromEntries(baggage.getAllEntries())).toEqual({ user: { value: '7' }, [KEY]: { value: 'gray' } });
  });

  test('baggage that the application sets is the lane', () => {
    expect(withLane('gray', () => withBaggage({ [KEY]: { value: 'blue' } }, currentLane))).toBe('blue');
  });

  test('a tracer that starts from an empty context does not lose the lane', () => {
    expect(withLane('gray', () => context.with(ROOT_CONTEXT, currentLane))).toBe('gray');
  });

  test('a callback that a tracer bound keeps its lane, whoever calls it', () => {
    const bound = withLane('gray', () => context.bind(context.active(), currentLane));
    expect(withLane('blue', bound)).toBe('gray');
  });
});
