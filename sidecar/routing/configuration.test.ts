import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { atStep, inPhase } from '../../controller/release/rollouts/transitions.js';
import { laneGroupSchema, laneSchema } from '../../core/lanes/resources.js';
import { reportDocument, rewriteDocument } from '../../core/store/document-format.js';
import { lane, laneGroup } from '../../test/support/mesh.js';
import { DocumentHealth } from '../data-plane/document-health.js';
import { Catalog } from './catalog.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const group = (name, services, entry = {}) => laneGroupSchema.parse(laneGroup(name, { services, entry }));
const gray = (spec = {}, name = 'gray') => laneSchema.parse(lane(name, { group: 'shop', tag: 'gray', ...spec }));
const shop = group('shop', ['a', 'b']);

/** A proxy that has started on these resources, or on the `stored` texts of documents. Only the services in `tagged` have tagged instances. */
async function proxyOn(resources, tagged = ['a', 'b'], stored = {}) {
  const catalog = new Catalog('default');
  const { configuration } = catalog;
  configuration.setResources(resources);
  for (const [name, text] of Object.entries(stored)) reportDocument(new DocumentHealth(catalog), name, text);
  await configuration.settled();
  await configuration.paceChanges({ spreadMs: 1500, drainMs: 3000 }, (key) => tagged.includes(key.split('/')[1]));
  const lanesAt = (...names) => configuration.live.lanes.forService('default', names);
  return {
    configuration,
    lanesAt,
    async hear(...latest) {
      configuration.setResources(latest);
      await vi.advanceTimersByTimeAsync(0);
    },
    /** How the lane gray stands at a service after `ms` more. */
    async after(ms, ...names) {
      await vi.advanceTimersByTimeAsync(ms);
      const { byTag, withheld, gateway } = lanesAt(...names);
      const states = { served: byTag.has('gray'), entered: gateway.rules.length > 0, withheld: withheld.has('gray') };
      return Object.keys(states)
        .filter((state) => states[state])
        .join(' ');
    },
  };
}

test('an edit of a rule waits for nothing', async () => {
  const proxy = await proxyOn([shop, gray()]);
  expect(await proxy.after(0, 'a')).toBe('served entered');
  await proxy.hear(shop, gray({ ratio: 30 }));
  expect(proxy.lanesAt('a').gateway.rules[0].lane.spec.ratio).toBe(30);
});

test('entries stop at once, and inner hops when the drain is over', async () => {
  const proxy = await proxyOn([shop, gray()]);
  await proxy.hear();
  expect([...proxy.configuration.live.lanes.tags]).toEqual(['gray']);
  expect(await proxy.after(0, 'a')).toBe('served withheld');
  expect(await proxy.after(2999, 'a')).toBe('served withheld');
  expect(await proxy.after(1, 'a')).toBe('withheld');
  expect(await proxy.after(1500, 'a')).toBe('');
});

test('a lane that comes back while it drains is served throughout', async () => {
  const proxy = await proxyOn([shop, gray()]);
  await proxy.hear(shop);
  await proxy.after(2500, 'a');
  await proxy.hear(shop, gray());
  expect(await proxy.after(1000, 'a')).toBe('served withheld');
  expect(await proxy.after(2000, 'a')).toBe('served entered');
});

test("another group's lane with the same tag is not disturbed", async () => {
  const other = group('other', ['x']);
  const proxy = await proxyOn([shop, other, gray()]);
  await proxy.hear(shop, other, gray(), gray({ group: 'other' }, 'theirs'));
  expect([await proxy.after(0, 'a'), await proxy.after(0, 'x')]).toEqual(['served entered', 'withheld']);
  expect(await proxy.after(0, 'outside')).toBe('');
});

test('services join a lane without pausing it, unless two of them have new versions', async () => {
  const wider = group('shop', ['a', 'b', 'c', 'd']);
  const proxy = await proxyOn([shop, gray()], ['a', 'c']);
  await proxy.hear(wider, gray());
  expect([await proxy.after(0, 'a'), await proxy.after(0, 'c')]).toEqual(['served entered', 'withheld']);
  expect(await proxy.after(0, 'd', 'a'), 'd is only another name of a').toBe('served entered');
  expect(await proxy.after(3000, 'c')).toBe('served entered');

  const paused = await proxyOn([shop, gray()], ['c', 'd']);
  await paused.hear(wider, gray());
  expect(await paused.after(0, 'a')).toBe('served withheld');
});

test('an entry sidecar whose group is deleted believes no client while the lane drains', async () => {
  const proxy = await proxyOn([group('shop', ['a'], { services: ['a'] }), gray()]);
  await proxy.hear();
  expect(proxy.lanesAt('a').sidecar.decide({}, 'gray')).toBeUndefined();
});

test('inner hops do not wait for plugins to be built, and entries do', async () => {
  const proxy = await proxyOn([shop]);
  let finish;
  const building = new Promise((resolve) => (finish = resolve));
  let built = false;
  proxy.configuration.plugins = { runs: () => built, build: () => building };
  await proxy.hear(shop, gray());
  expect(await proxy.after(10_000, 'a')).toBe('served withheld');
  finish({ fits: () => true, commit: () => (built = true) });
  expect(await proxy.after(0, 'a')).toBe('served entered');
});

test('a proxy that starts joins the changes that are under way, and waits for no other lane', async () => {
  const stored = {};
  const write = async (name, items, msAgo) => {
    stored[name] = rewriteDocument(name, stored[name], () => items);
    await vi.advanceTimersByTimeAsync(msAgo);
  };
  const start = () => proxyOn([], ['a', 'b'], stored);
  const other = group('other', ['x']);
  const theirs = gray({ group: 'other' }, 'theirs');
  const guarded = gray({ rollout: { steps: [{ ratio: 5, duration: '1h' }] } });

  await write('resources', [shop, other, theirs], 10_000);
  await write('resources', [shop, other, theirs, guarded], 500);
  await write('resources', [shop, other, gray({ group: 'other', ratio: 9 }, 'theirs'), guarded], 500);
  const early = await start();
  expect([await early.after(0, 'a'), await early.after(0, 'x')]).toEqual(['withheld', 'served entered']);
  expect([await early.after(500, 'a'), await early.after(1500, 'a')]).toEqual(['served withheld', 'served entered']);

  await write('rollouts', [inPhase(atStep(guarded, 0, 0), 'RolledBack', '', 0)], 2000);
  const late = await start();
  expect([await late.after(0, 'a'), await late.after(1000, 'a')]).toEqual(['served withheld', 'withheld']);
});

test.each([[7], [[null]], [[{ at: 1e15, added: [], removed: [] }]], ['damaged lane']])(
  'a proxy starts at once on a document whose undo is %j',
  async (given) => {
    const undo = given === 'damaged lane' ? [{ at: Date.now(), added: [], removed: [{ kind: 'Lane' }] }] : given;
    const proxy = await proxyOn([], [], {
      resources: JSON.stringify({ formatVersion: 1, items: [shop, gray()], undo }),
    });
    expect(await proxy.after(0, 'a')).toBe('served entered');
  },
);
