import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { variable } from '../../plugins/kit/variables.js';
import { Headers } from '../../proxy/headers.js';
import { AddressRanges } from '../../../core/address-ranges.js';
import { markForwarded } from '../stages/forwarded.js';
import { normalise } from './normalise.js';
import { compilePattern, literalStart } from './pattern.js';
import { MatchTable } from './match-table.js';
import { serverNameIn } from '../tls/client-hello.js';

const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 10 });
const holds = (...args) => fc.assert(fc.property(...args), { seed: 1, numRuns: 1500 });

test('only patterns that start like the path are tried', () => {
  const table = new MatchTable();
  const pattern = compilePattern('/s\\d+/(.*)');
  for (let i = 0; i < 5000; i++) table.add({ path: { kind: 'start', text: `/s${i}/`, pattern, length: 10 } }, i);
  const tries = vi.spyOn(pattern, 'matcher');
  expect(table.find('/s4321/x')).toBe(4321);
  expect(tries).toHaveBeenCalledTimes(1);
});

test("whatever a pattern matches has the pattern's literal start", () => {
  holds(
    textOf('a', 'b', '(a|b)', '|', 'a?', 'b*', 'a{0}', '[|(]', '\\(', '.'),
    textOf('a', 'b', '('),
    (source, path) => {
      if (compilePattern(source).matcher(path).lookingAt()) expect(path.startsWith(literalStart(source))).toBe(true);
    },
  );
});

test('a normal path has no way up, and stays as it is when normalised again', () => {
  holds(textOf('/', '.', '..', 'a', '%2e', '%2F', '%5c', '%25', '2e', '%', ';', '\\'), (rest) => {
    const request = { target: `/${rest}` };
    try {
      normalise(request);
    } catch (error) {
      expect(error.status).toBe(400);
      return;
    }
    const { target } = request;
    expect(unescape(target)).not.toMatch(/[/\\]\.\.?(?:[/\\;]|$)/);
    normalise(request);
    expect(request.target).toBe(target);
  });
});

test('no bytes make the reader of a TLS hello throw', () => {
  holds(fc.uint8Array({ minLength: 30, maxLength: 120, max: 3 }), (body) => {
    const hello = Buffer.from([22, 3, 1, 0, body.length + 4, 1, 0, 0, body.length, ...body]);
    expect(serverNameIn(hello.subarray(0, -1))).toBeUndefined();
    expect(serverNameIn(hello)).toBeTypeOf('string');
  });
});

test('forwarded headers are believed only from a trusted proxy', () => {
  const through = (host, trusted) => {
    const headers = Headers.from({
      'x-forwarded-for': '10.0.0.1',
      'x-forwarded-proto': 'https',
      'x-real-ip': '10.0.0.2',
    });
    const flow = {
      exchange: { request: { headers, authority: 'a.test', version: '1.1' }, peer: { remote: { host } } },
    };
    // As in a sidecar.
    expect(variable('scheme')(flow)).toBe('http');
    markForwarded({ trustedProxies: trusted, vouchedHeaders: [] })(() => undefined)(flow);
    expect(variable('scheme')(flow)).toBe(headers.get('x-forwarded-proto'));
    return [flow.client, ...['x-real-ip', 'x-forwarded-for', 'x-forwarded-proto'].map((name) => headers.get(name))];
  };
  const proxies = new AddressRanges('192.0.2.0/24');
  expect(through('192.0.2.1', proxies)).toEqual(['10.0.0.1', '10.0.0.1', '10.0.0.1, 192.0.2.1', 'https']);
  for (const trusted of [proxies, undefined]) expect(through('::2', trusted)).toEqual(['::2', '::2', '::2', 'http']);
});
