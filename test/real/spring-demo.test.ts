import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { findTraces, flatten, rootsOf } from '../../scripts/spring-demo/traces.js';
import { startJaeger } from '../../scripts/servers/jaeger.js';
import { startNacos } from '../../scripts/servers/nacos.js';
import { inParallel } from '../support/http.js';
import { root, Scope } from '../support/processes.js';

const GRAY = { canary: 'gray' };
const PATH = [
  'lanemesh-gateway',
  'spring-cloud-a-sidecar',
  'sc-A',
  'spring-cloud-a-sidecar',
  'spring-cloud-b-sidecar',
].concat(['sc-B', 'spring-cloud-b-sidecar', 'spring-cloud-c-sidecar', 'sc-C']);

const tagOf = ({ span }, key) => span.tags.find((tag) => tag.key === key)?.value;

async function ownServers(scope) {
  const [nacos, jaeger] = await Promise.all([startNacos(), startJaeger()]);
  scope.defer(() => Promise.all([nacos.stop(), jaeger.stop()]));
  return ['--nacos', nacos.address, '--jaeger', jaeger.queryUrl, '--otlp', jaeger.otlpHttpUrl];
}

describe.each([
  { mode: 'in network namespaces with capture', flags: async () => [], hosts: 5 },
  {
    mode: "with the JVM's HTTP proxy, on the user's Nacos and Jaeger",
    flags: async (scope) => ['--no-capture', ...(await ownServers(scope))],
    hosts: 1,
  },
])('the Spring demo $mode', ({ flags, hosts }) => {
  const scope = new Scope();
  let demo, url, queryUrl, at, chains;

  beforeAll(async () => {
    const script = join(root, 'scripts/spring-demo/demo.js');
    demo = scope.start(process.execPath, [script, '--listen', '127.0.0.1:0', ...(await flags(scope))]);
    [, url] = await demo.printed(/The demo is up\. (\S+)\/async/);
    [, queryUrl] = await demo.printed(/Jaeger at (\S+)\. /);
    at = Object.fromEntries(
      [...demo.stdout.matchAll(/(\w+) is up at ([\d.]+)/g)].map(([, name, host]) => [name, host]),
    );
    chains = {
      base: `A[${at.A}][config=base] -> B[${at.B}] -> C[${at.C}]\n`,
      gray: `Agray[${at.Agray}][config=base] -> B[${at.B}] -> Cgray[${at.Cgray}]\n`,
    };
  });
  afterAll(scope.close);

  test('prints both chains with the addresses of the instances', () => {
    expect(new Set(Object.values(at)).size).toBe(hosts);
    expect(demo.stdout).toContain(`$ curl ${url}\n${chains.base}`);
    expect(demo.stdout).toContain(`$ curl -H "canary: gray" ${url}\n${chains.gray}`);
  });

  // Spring's load balancer takes C's instances in turn, so left to itself it would get half of these wrong.
  test.each(['', '/async'])('keeps interleaved requests to /a%s in their lanes', async (path) => {
    const lanes = Array.from({ length: 60 }, (_, i) => (i % 3 === 0 ? 'gray' : 'base'));
    const answers = await inParallel(lanes.length, 4, async (i) =>
      (await fetch(url + path, { headers: lanes[i] === 'gray' ? GRAY : {} })).text(),
    );
    expect(answers).toEqual(lanes.map((lane) => chains[lane]));
  });

  test.each([
    ['base', 0, ['base', 'base', 'base'], [false, false, false]],
    ['gray', 1, ['gray', 'base', 'gray'], [false, true, false]],
  ])('has one connected trace for %s, which a search by lane finds', async (lane, index, tags, fallbacks) => {
    const id = [...demo.stdout.matchAll(/\/traces?\/([\da-f]+)$/gm)][index][1];
    const trace = (await (await fetch(`${queryUrl}/api/traces/${id}`)).json()).data[0];
    const roots = rootsOf(trace);
    expect(roots).toHaveLength(1);
    const nodes = flatten(roots[0]);
    expect(nodes.map(({ service }) => service).filter((name, i, all) => name !== all[i - 1])).toEqual(PATH);

    const servers = nodes.filter((node) => tagOf(node, 'span.kind') === 'server');
    const inbound = servers.filter((node) => tagOf(node, 'lanemesh.direction') === 'inbound');
    expect(inbound.map((node) => tagOf(node, 'lanemesh.tag'))).toEqual(tags);
    expect(inbound.map((node) => tagOf(node, 'lanemesh.fallback'))).toEqual(fallbacks);

    const found = await findTraces(queryUrl, { 'lanemesh.lane': lane });
    const lanes = found.flatMap(({ spans }) => spans.map((span) => tagOf({ span }, 'lanemesh.lane')));
    expect(new Set(lanes.filter(Boolean))).toEqual(new Set([lane]));
  });

  test('draws the traces as trees, and stops when it is told to', async () => {
    expect(demo.stdout).toMatch(/^ +└ spring-cloud-b-sidecar {2}server .* lane=gray tag=base {2}fallback$/m);
    expect(await demo.stop('SIGINT')).toBe(0);
    await expect(fetch(url)).rejects.toThrow();
  });
});
