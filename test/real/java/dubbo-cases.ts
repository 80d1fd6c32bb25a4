import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { dubboProgram } from '../../servers/java-programs.js';
import { eventually } from '../../support/eventually.js';
import { inParallel, metricSum, send } from '../../support/http.js';
import { lane, laneGroup } from '../../support/mesh.js';
import { Scope } from '../../support/processes.js';
import { JavaPods } from './java-pods.js';

const OWN_TAG = 'dubbo-interface-vip';
/** Dubbo 2.7 uses the JDK's insides. Java 8 has no such options, and skips them. */
const OPENED = [
  '-XX:+IgnoreUnrecognizedVMOptions',
  ...['lang', 'math', 'util'].map((name) => `--add-opens=java.base/java.${name}=ALL-UNNAMED`),
];

const group = (...services) => laneGroup('shop', { services });
const gray = (spec = {}) => lane('gray', { group: 'shop', ...spec });
const blue = (spec = {}) => lane('blue', { group: 'shop', ...spec });

/**
 * HTTP to front, then Dubbo to b and on to c, of which only c has a gray instance. `java()` resolves to the program to
 * run. With `whole`, it also has the cases that do not depend on Dubbo's version.
 */
export function dubboCases({ title, version, ways, java = async () => 'java', whole = false }) {
  describe(title, () => {
    const scope = new Scope();
    let pods, front, b, c, cGray, port;

    async function start(service, tag, next, options = {}) {
      const pod = await pods.pod({ service, tag, httpPort: service === 'front' ? 8080 : undefined });
      const own = [service, service + tag, pods.nacos.address, [...ways, OWN_TAG].join(), next];
      const args = [
        ...OPENED,
        '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
        ...(await dubboProgram(version)),
        ...own,
      ];
      pod.jvm = await pod.java({ java: await java(), args, ...options });
      await pod.jvm.printed(/^started$/m);
      return pod;
    }

    const call = async (way, tag = '', order = '') =>
      (await send(port, `/${way}?${order}`, { headers: tag ? { 'x-mse-tag': tag } : {} })).text;
    const becomes = (way, tag, chain) => eventually(async () => expect(await call(way, tag)).toEqual(chain), 200);
    /** The distinct answers to many calls. Left to itself, Dubbo draws a provider at random for each. */
    const answers = async (way, tag, order = '') => [...new Set(await inParallel(20, 4, () => call(way, tag, order)))];

    beforeAll(async () => {
      await dubboProgram(version);
      pods = await JavaPods.start(scope);
      await pods.apply(group('front', 'b', 'c'), gray(), blue());
      [c, cGray] = await Promise.all([start('c', '', ''), start('c', 'gray', '')]);
      [b, front] = await Promise.all([start('b', '', 'c'), start('front', '', 'b')]);
      // From another host, so that the request passes the sidecar.
      port = await pods.network.expose(8080, front.host.ipv4);
      for (const way of ways) {
        await becomes(way, '', 'front b c');
        await becomes(way, 'gray', 'front b cgray');
      }
    });
    afterAll(scope.close);

    test.each(ways)('%s keeps interleaved calls in their lanes, and falls back to base', async (way) => {
      const chains = { '': 'front b c', gray: 'front b cgray', blue: 'front b c', nameless: 'front b c' };
      const tags = Array.from({ length: 60 }, (_, i) => Object.keys(chains)[i % 4]);
      const got = await inParallel(tags.length, 4, (i) => call(way, tags[i]));
      expect(got).toEqual(tags.map((tag) => chains[tag]));
    });

    test("an application's own dubbo.tag holds, and the lane chooses within it", async () => {
      expect(await answers(OWN_TAG, '', 'vip')).toEqual(['front b c']);
      expect(await answers(OWN_TAG, 'gray', 'vip')).toEqual(['front b cgray']);
      expect(await call(OWN_TAG, 'gray')).toContain('No provider available');
      // No provider has this tag here, so Dubbo drops it.
      expect(await answers(ways[0], 'gray', 'vip')).toEqual(['front b cgray']);
      expect(await answers(ways[0], '', 'vip')).toEqual(['front b c']);
    });

    test.each(ways)('%s counts calls, errors and latency at both ends', async (way) => {
      // A lane of its own for each way would need an instance each, so the counts are compared with those before.
      const read = async () => {
        const [served, called] = [await cGray.metrics(), await b.metrics()];
        const labels = { namespace: 'default', service: 'c', lane: 'gray', tag: 'gray' };
        return [
          [served, 'inbound'],
          [called, 'outbound'],
        ].flatMap(([text, direction]) => [
          metricSum(text, 'lanemesh_requests_total', { ...labels, direction, code: '4xx' }),
          metricSum(text, 'lanemesh_request_errors_total', { ...labels, direction }),
        ]);
      };
      const before = await read();
      expect(await call(way, 'gray', 'refuse')).toContain('refused');
      for (let i = 0; i < 2; i++) expect(await call(way, 'gray', 'crash')).toContain('crashed');
      await eventually(
        async () => expect((await read()).map((count, i) => count - before[i])).toEqual([1, 2, 1, 2]),
        200,
      );

      const served = await cGray.metrics();
      expect(metricSum(served, 'lanemesh_request_duration_seconds_sum', { direction: 'inbound' })).toBeGreaterThan(0);
      expect(metricSum(served, 'lanemesh_requests_total', { direction: 'inbound', lane: 'base' })).toBe(0);
      expect(
        metricSum(await front.metrics(), 'lanemesh_fallbacks_total', { service: 'b', lane: 'gray' }),
      ).toBeGreaterThan(0);
    });

    test('a lane with fallback: none fails where it has no provider, but not outside its group', async () => {
      await pods.apply(group('c'), gray({ fallback: 'none' }), blue({ fallback: 'none' }));
      for (const way of ways) {
        await becomes(
          way,
          'blue',
          expect.stringMatching(/default\/c has no provider .* in lane blue, which has fallback: none/),
        );
        await becomes(way, 'gray', 'front b cgray');
      }
      await pods.apply(group('front', 'b', 'c'), gray(), blue());
      await becomes(ways[0], 'blue', 'front b c');
    });

    test('a lane that is switched off goes to base, though its calls still name it', async () => {
      await pods.apply(gray({ enabled: false }));
      await becomes(ways[0], 'gray', 'front b c');
      for (const way of ways) expect(await answers(way, 'gray')).toEqual(['front b c']);
      await pods.apply(gray());
      await becomes(ways[0], 'gray', 'front b cgray');
    });

    test.runIf(whole)('the guard rolls back a lane whose errors show only in Dubbo', async () => {
      const guard = pods.startCommand('console');
      await pods.apply(gray({ rollout: { revision: 'v2', steps: [{ ratio: 50, duration: '1h' }] } }));
      await eventually(async () => {
        await inParallel(20, 4, (i) => (i % 2 === 0 ? call(ways[0]) : call(ways[0], 'gray', 'crash')));
        expect(await call(ways[0], 'gray')).toBe('front b c');
      }, 200);
      expect(await pods.run('explain', '--service', 'front', 'localhost/')).toContain('it was rolled back');
      for (const way of ways) expect(await answers(way, 'gray')).toEqual(['front b c']);
      await guard.stop();
      await pods.apply(gray());
      await becomes(ways[0], 'gray', 'front b cgray');
    });

    test.runIf(whole)('pods with no HTTP port are registered, and the doctor finds nothing outside lanes', async () => {
      await cGray.hookIs('dubbo-provider', 1);
      await b.hookIs('dubbo-consumer', 1);
      const { findings, checked } = JSON.parse(await pods.run('doctor', '-o', 'json'));
      expect(checked.proxies).toBe(4);
      expect(findings.map(({ problem }) => problem)).toEqual([expect.stringContaining('lane blue')]);
      const answer = await send(await pods.network.expose(15006, c.host.ipv4));
      expect(answer).toMatchObject({ status: 503, text: expect.stringContaining('has no HTTP port') });
    });

    test.runIf(whole)('while its sidecar hangs a consumer calls base, and then goes back to the lane', async () => {
      b.sidecar.child.kill('SIGSTOP');
      await becomes(ways[0], 'gray', 'front b c');
      b.sidecar.child.kill('SIGCONT');
      await becomes(ways[0], 'gray', 'front b cgray');
    });

    test('when the gray provider is killed, base serves its lane', async () => {
      await cGray.jvm.stop();
      for (const way of ways) await becomes(way, 'gray', 'front b c');
    });

    test.runIf(whole)('the doctor and explain name tagged instances that serve Dubbo outside lanes', async () => {
      const [bare, unhooked] = await Promise.all([
        start('c', 'gray', '', { propagate: 'none' }),
        start('c', 'blue', '', { env: { OTEL_INSTRUMENTATION_LANEMESH_DUBBO_ENABLED: 'false' } }),
      ]);
      const problem = (tag, { host }) =>
        `the ${tag} instance at ${host.ipv4}:15006 of c serves Dubbo outside lanes, so it can take base's work`;
      await eventually(async () => {
        const { findings } = JSON.parse(await pods.run('doctor', '-o', 'json'));
        const found = findings.filter(({ check }) => check === 'outside-lanes');
        expect(found.sort((x, y) => x.problem.localeCompare(y.problem))).toMatchObject([
          { problem: problem('blue', unhooked), remedy: expect.stringContaining('turned off') },
          { problem: problem('gray', bare), remedy: expect.stringContaining('lanemesh.io/propagate: java') },
        ]);
      }, 500);
      expect(await pods.run('explain', '--service', 'front', 'localhost/')).toContain(
        `Not routed: ${problem('gray', bare)}.`,
      );
      // They are right: with no hook, these take base's calls.
      await becomes(ways[0], '', 'front b cgray');
    });
  });
}
