import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { startNacos } from '../../scripts/servers/nacos.js';
import { inNewGroups, nacosClient, withOptions } from '../support/nacos.js';
import { Scope } from '../support/processes.js';
import { instance, laneGroup, storeContract, storesIn } from '../support/store-contract.js';

describe('r-nacos', () => {
  let nacos;
  beforeAll(async () => {
    // Heartbeats expire sooner than by default, to shorten the tests that kill a process.
    const env = { RNACOS_NAMING_HEALTH_TIMEOUT_SECOND: '6', RNACOS_NAMING_INSTANCE_TIMEOUT_SECOND: '7' };
    nacos = await startNacos({ env });
  });
  afterAll(() => nacos?.stop());
  describe.each(['nacos', 'nacos+http'])('%s://', (scheme) => suite(() => `${scheme}://${nacos.address}`));
});

for (const [index, url] of (process.env.LANEMESH_TEST_NACOS ?? '').split(/\s+/).filter(Boolean).entries()) {
  describe(`LANEMESH_TEST_NACOS ${index + 1}, ${url.split('//')[0]}//`, () => suite(() => url));
}

async function writeText(scope, url, name, text) {
  const { session } = await nacosClient(scope, url);
  const dataId = `lanemesh.${name}.json`;
  await session.writeConfig(dataId, text, await session.readConfig(dataId));
}

function suite(server) {
  describe('the store contract', () => storeContract(() => inNewGroups(server()), writeText));
  describe('services that applications registered', () => applications(server));
}

function applications(server) {
  const scope = new Scope();
  const { open, watch } = storesIn(scope);
  let url, app, store;
  beforeEach(async () => {
    url = inNewGroups(server());
    [app, store] = [await nacosClient(scope, url), await open(url)];
  });
  afterEach(scope.close);

  const scA = (fields) => instance({ service: 'sc-A', application: true, ...fields });
  const gray = instance({ port: 1, tag: 'gray', sidecar: { id: 'g' } });

  test('have their tag and weight, and leave out the disabled', async () => {
    const seen = await watch(url);
    await app.register(
      'sc-A',
      { port: 1, metadata: { 'alicloud.service.tag': 'gray' }, weight: 3 },
      { port: 2, metadata: { 'opensergo.io/canary-blue': 'blue' } },
      { port: 3, metadata: { 'opensergo.io/canary': '' } },
      { port: 4 },
      { port: 5, enabled: false },
    );
    const expected = [{ port: 1, tag: 'gray', weight: 3 }, { port: 2, tag: 'blue' }, { port: 3 }, { port: 4 }].map(scA);
    await expect.poll(() => seen.of('sc-A')).toEqual(expected);
    expect(await store.instances()).toEqual(expected);
  });

  test('take the tag of the sidecar at their address, which may come second and go first', async () => {
    const seen = await watch(url);
    await store.reserve({ ...gray, port: 1 });
    await app.register('sc-A', { port: 1 });
    const lent = scA({ port: 1, tag: 'gray', sidecar: { id: 'g' } });
    await expect.poll(() => seen.of('sc-A')).toEqual([{ ...lent, healthy: false, reserved: true }]);

    await store.register(gray);
    await expect.poll(() => [seen.of('sc-A'), seen.of('web')]).toEqual([[lent], [gray]]);
    await store.close();
    await expect.poll(() => [seen.of('sc-A'), seen.of('web')]).toEqual([[lent], []]);
    expect(new Set(seen.history.map(({ tag }) => tag))).toEqual(new Set(['gray']));
  });

  test('with apps=listed are followed once a lane group lists them, in its namespace', async () => {
    await app.register('sc-A', { port: 1, metadata: { 'alicloud.service.tag': 'gray' } });
    await app.register('sc-B', { port: 2, metadata: { 'alicloud.service.tag': 'gray' } });
    const seen = await watch(withOptions(url, { apps: 'listed' }));
    await store.update('resources', () => [laneGroup(['sc-a'], 'shop')]);
    await expect.poll(() => seen.of('sc-A', 'shop')).toEqual([scA({ namespace: 'shop', port: 1, tag: 'gray' })]);
    await store.update('resources', () => []);
    await expect.poll(() => [...seen.services.values()].flat()).toEqual([]);
    expect(seen.history.map(({ service }) => service)).not.toContain('sc-B');
  });

  test('include what a sidecar registers as one', async () => {
    const registration = await store.registerAs('sc-D', gray);
    await expect
      .poll(() => app.query('sc-D'))
      .toMatchObject([{ ip: '127.0.0.1', port: 1, healthy: true, metadata: { 'alicloud.service.tag': 'gray' } }]);
    await registration.deregister();
    await expect.poll(() => app.query('sc-D')).toEqual([]);
  });
}
