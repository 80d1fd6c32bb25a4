import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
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
