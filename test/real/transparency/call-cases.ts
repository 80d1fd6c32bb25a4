import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { NODE } from '../../../scripts/cluster/addresses.js';
import { until } from '../kubernetes/cluster.js';
import { curl } from '../kubernetes/curl.js';
import { namespacePair, untilProxied, withoutSuffixes } from './namespaces.js';

const component = (name) => ({ 'app.kubernetes.io/component': name });
const ports = (answers) => [...new Set(answers.split(' | ').map((answer) => answer.replace(/^web-[\w-]+:/, '')))];

export function callCases(cluster) {
  const { inBoth, expectSame } = namespacePair(cluster, 'calls');

  /** What each of the pods with these labels answers at the URL made from it, with `self` for its own name. */
  const askEach = (labels, urlOf) => async (namespace) => {
    const answers = [];
    for (const pod of await namespace.pods(labels)) {
      answers.push((await namespace.answers(urlOf(pod))).replaceAll(pod.name, 'self'));
    }
    return answers;
  };

  describe('calls', () => {
    beforeAll(() =>
      inBoth(async (namespace) => {
        await namespace.create();
        await namespace.kubectl('apply', '-f', join(import.meta.dirname, 'workloads.yaml'));
        const target = `db-1.db.${namespace.name}.svc.cluster.local`;
        await namespace.kubectl('create', 'service', 'externalname', 'peer', '--external-name', target);
        await namespace.ready(1, { app: 'client' });
        const registry = await namespace.ready(2, { 'app.kubernetes.io/name': 'registry' });
        const [db, web] = [await namespace.ready(2, { app: 'db' }), await namespace.ready(2, { app: 'web' })];
        const peers = await until(async () => {
          const pods = await namespace.pods({ app: 'peer' });
          for (const pod of pods) await cluster.inPod(pod).run('curl', ['-sf', 'localhost:8080']);
          expect(pods.filter(({ ip }) => ip)).toHaveLength(2);
          return pods;
        });
        await untilProxied(
          cluster,
          [...registry, ...web, ...peers].map(({ ip }) => ip),
        );
        await untilProxied(
          cluster,
          web.map(({ ipv6 }) => `[${ipv6}]`),
        );
        await namespace.untilClientKnows([...registry, ...db, ...web]);
      }),
    );
    afterAll(() => inBoth(({ name }) => cluster.kubectl(['delete', 'namespace', name, '--wait=false'])));

    test("a chart's Services each reach their own component", () =>
      expectSame(
        async ({ answers }) => [await answers('registry-api'), await answers('registry')].map(withoutSuffixes),
        ['registry-api:8080', 'registry-portal:8080'],
      ));

    test.each(['api', 'portal'])("the address of a chart's %s reaches no other component", (name) =>
      expectSame(
        askEach(component(name), ({ ip }) => `${ip}:8080`),
        ['self:8080'],
      ),
    );

    test.each([
      ['DNS name', ({ name }) => `${name}.db:9200`],
      ['full DNS name', ({ name, namespace }) => `${name}.db.${namespace}.svc.cluster.local:9200`],
      ['address', ({ ip }) => `${ip}:9200`],
      ['IPv6 address', ({ ipv6 }) => `[${ipv6}]:9200`],
    ])("a StatefulSet's pod is reached by its %s", (_, urlOf) =>
      expectSame(askEach({ app: 'db' }, urlOf), ['self:9200', 'self:9200']),
    );

    test('peers that are not ready reach each other and themselves', () =>
      expectSame(
        async (namespace) => {
          const peer = cluster.inPod(await namespace.pod('peer-0'));
          return [await curl(peer, 'peer-1.peers:8080'), await curl(peer, 'peer-0.peers:8080')];
        },
        ['peer-1:8080', 'peer-0:8080'],
      ));

    test('a Service with publishNotReadyAddresses leads to pods that are not ready', () =>
      expectSame(
        ({ answers }) => answers('peer-discovery'),
        expect.stringMatching(/^peer-\d:8080(?: \| peer-1:8080)?$/),
      ));

    test.each([
      ['8080/metrics', 'self:8080'],
      ['9090/stats', 'self:9090'],
      ['8080/orders', 'self:8080'],
      ['9090/orders', 'self:9090'],
    ])("a call to a pod's address at :%s is answered by that pod, on that port", (target, answer) =>
      expectSame(
        askEach({ app: 'web' }, ({ ip }) => `${ip}:${target}`),
        [answer, answer],
      ),
    );

    test("a call to a pod's IPv6 address is answered by that pod", () =>
      expectSame(
        askEach({ app: 'web' }, ({ ipv6 }) => `[${ipv6}]:8080`),
        ['self:8080', 'self:8080'],
      ));

    test.each([
      ['web', '8080'],
      ['web:9090', '9090'],
      ['web-headless:8080', '8080'],
      ['web-headless:9090', '9090'],
      ['web-v6', '8080'],
    ])('http://%s/ is answered by port %s', (url, port) =>
      expectSame(async ({ answers }) => ports(await answers(url)), [port]),
    );

    test('a Service spreads its calls, unless it has sessionAffinity', () =>
      expectSame(
        async (namespace) => {
          const podsBehind = async (url) => {
            const answers = await curl(await namespace.client(), url, { count: 60, headers: ['connection: close'] });
            return withoutSuffixes(answers);
          };
          return [await podsBehind('web'), await podsBehind('web-sticky')];
        },
        ['web:8080 | web:8080', 'web:8080'],
      ));

    test('a NodePort leads to its target port, from a pod and from outside', () =>
      expectSame(
        async ({ kubectl, answers }) => {
          const port = await kubectl('get', 'service/web-node-port', '-o', 'jsonpath={.spec.ports[0].nodePort}');
          const url = `${NODE.ipv4}:${port}`;
          return [await answers(url), await curl(cluster.network, url)].map(ports);
        },
        [['9090'], ['9090']],
      ));

    test('an ExternalName leads to what it names, though a program has its name', () =>
      expectSame(({ answers }) => answers('peer:9200'), 'db-1:9200'));

    test('a pod reaches itself through its own Service', () =>
      expectSame(async (namespace) => {
        const [api] = await namespace.pods(component('api'));
        return withoutSuffixes(await curl(cluster.inPod(api), 'registry-api'));
      }, 'registry-api:8080'));

    test("a backend's own errors reach the caller, and do not cost it later calls", () =>
      expectSame(
        async (namespace) => {
          const flags = ['-w', '%{http_code}\\n'];
          const errors = await curl(await namespace.client(), 'db-0.db:9200/status/503', { flags });
          return [errors, await namespace.answers('db-0.db:9200')];
        },
        ['503', 'db-0:9200'],
      ));

    test('the application gets the request that was sent', () =>
      expectSame(async (namespace) => {
        const flags = ['-X', 'PATCH', '--path-as-is', '--data', 'a=1', '--cookie', 'b=2; c=3'];
        return curl(await namespace.client(), 'web/echo/../a%2Fb//c?d=%20', { flags });
      }, 'PATCH /echo/../a%2Fb//c?d=%20 web b=2; c=3 a=1'));

    test('a pod reaches the API server, over TLS', () =>
      expectSame(async (namespace) => {
        const flags = ['--cacert', '/var/run/secrets/kubernetes.io/serviceaccount/ca.crt'];
        return curl(await namespace.client(), 'https://kubernetes.default.svc/healthz', { flags });
      }, 'ok'));
  });
}
