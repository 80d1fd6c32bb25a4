import { PassThrough } from 'node:stream';
import { expect, onTestFinished, test } from 'vitest';
import { setLogLevel } from '../log.js';
import { WatchCache } from './watch-cache.js';

setLogLevel('error');

const item = (name, resourceVersion = '1') => ({ metadata: { name, namespace: 'n', resourceVersion } });
const page = (items, resourceVersion, more = {}) => ({
  apiVersion: 'v1',
  kind: 'PodList',
  items,
  metadata: { resourceVersion, ...more },
});

test('it pages, resumes a broken watch, and lists again after an expired one', async () => {
  const pages = [page([item('a')], '5', { continue: 'x' }), page([item('b')], '5'), page([item('d')], '9')];
  const watches = [];
  const api = {
    get: async () => pages.shift(),
    open: async (url) => watches[watches.push(Object.assign(new PassThrough(), { url })) - 1],
  };
  const cache = new WatchCache(api, '/api/v1/pods');
  onTestFinished(() => cache.stop());
  const names = () => cache.items().map(({ metadata }) => metadata.name);
  const line = (type, object) => `${JSON.stringify({ type, object })}\n`;
  await cache.synced;
  expect(names()).toEqual(['a', 'b']);
  expect(cache.get('n', 'a').kind).toBe('Pod');

  const events = line('ADDED', item('c', '6')) + line('DELETED', item('a', '7'));
  await expect.poll(() => watches).toHaveLength(1);
  watches[0].write(events.slice(0, 20));
  watches[0].write(events.slice(20));
  await expect.poll(names).toEqual(['b', 'c']);

  watches[0].destroy(new Error('connection reset'));
  await expect.poll(() => watches[1]?.url).toContain('resourceVersion=7');
  expect(names()).toEqual(['b', 'c']);
  watches[1].write(line('ERROR', { code: 410, message: 'too old resource version' }));
  await expect.poll(names).toEqual(['d']);
  await expect.poll(() => watches[2]?.url).toContain('resourceVersion=9');
});
