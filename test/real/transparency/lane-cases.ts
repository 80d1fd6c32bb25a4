import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { manifestOf } from '../../support/lane-objects.js';
import { eventually, until } from '../kubernetes/cluster.js';
import { curl } from '../kubernetes/curl.js';
import { laneOn, podOf, TAG } from '../kubernetes/manifests.js';
import { namespaceIn, untilProxied } from './namespaces.js';
import { webContainer, webPod } from './workloads.js';

const GRAY = [`baggage: ${TAG}=gray`];
const labelsOf = (component) => ({ 'app.kubernetes.io/name': 'registry', 'app.kubernetes.io/component': component });
const program = webContainer({
  env: [{ name: 'PORTS', value: '8080,9090' }],
  ports: [
    { name: 'http', containerPort: 8080 },
    { name: 'http-api', containerPort: 9090 },
  ],
});
const serviceOf = (component) => ({
  apiVersion: 'v1',
  kind: 'Service',
  metadata: { name: component },
  spec: { selector: labelsOf(component), ports: [{ name: 'http', port: 80, targetPort: 8080 }] },
});

/** What a lane does to such workloads, where only a cluster can show it. */
export function laneCases(cluster) {
  const namespace = namespaceIn(cluster, 'lanes');
  const { answers } = namespace;
  const group = (more = {}) => manifestOf('LaneGroup', 'shop', { services: ['registry'], ...more }, namespace.name);
  let base, gray;

  describe("with a gray version of one of a chart's components", () => {
    beforeAll(async () => {
      await namespace.create();
      await namespace.apply([
        webPod('client'),
        ...['api', 'portal'].flatMap((name) => [serviceOf(name), podOf(name, labelsOf(name), program)]),
        podOf('portal-gray', { ...labelsOf('portal'), [TAG]: 'gray' }, program),
        group(),
        laneOn('canary', 'gray', namespace.name),
      ]);
      await namespace.untilClientKnows(await namespace.ready(4));
      [base, gray] = [await namespace.pod('portal'), await namespace.pod('portal-gray')];
      await untilProxied(cluster, [base.ip, gray.ip]);
      await until(async () => expect(await answers('portal', GRAY)).toBe('portal-gray:8080'));
    });
    afterAll(() => cluster.kubectl(['delete', 'namespace', namespace.name, '--wait=false']));

    test('it gets the gray calls to its own component, and no others', async () => {
      const { ip } = await namespace.pod('api');
      expect([await answers('api', GRAY), await answers(`${ip}:8080`, GRAY)]).toEqual(['api:8080', 'api:8080']);
      expect(await answers(`${base.ip}:8080`, GRAY)).toBe('portal-gray:8080');
      expect(await answers('portal')).toBe('portal:8080');
    });

    test('a base call to either of its addresses goes to base', async () => {
      expect(await answers(`${gray.ip}:8080`)).toBe('portal:8080');
      expect(await answers(`[${gray.ipv6}]:8080`)).toBe('portal:8080');
    });

    test('a second HTTP port is routed by lane too', async () => {
      expect(await answers(`${base.ip}:9090`, GRAY)).toBe('portal-gray:9090');
      expect(await answers(`${gray.ip}:9090`)).toBe('portal:9090');
    });

    test('a scrape of either of its addresses gets its own metrics', async () => {
      expect(await answers(`${gray.ip}:8080/metrics`)).toBe('portal-gray:8080');
      expect(await answers(`[${gray.ipv6}]:8080/metrics`)).toBe('portal-gray:8080');
    });

    test('kubectl debug copies it, and the copy gets none of its calls', async () => {
      await namespace.debugCopy('portal-gray');
      expect(await answers('portal', GRAY)).toBe('portal-gray:8080');
    });

    test('under directCalls: handOver, a caller with no sidecar reaches it only by claiming the lane', async () => {
      const portal = await cluster.clusterIP(namespace.name, 'portal');
      const fromNode = (url, headers = []) =>
        curl(cluster.network, url, { count: 40, headers: ['connection: close', ...headers] });
      expect(await fromNode(portal)).toBe('portal-gray:8080 | portal:8080');

      await namespace.apply(group({ directCalls: 'handOver' }));
      await eventually(() => fromNode(`${gray.ip}:8080`)).toBe('portal:8080');
      expect([await fromNode(portal), await fromNode(portal, GRAY)]).toEqual(['portal:8080', 'portal-gray:8080']);
      expect(await fromNode(`${gray.ip}:8080/metrics`)).toBe('portal-gray:8080');
    });
  });
}
