import fc from 'fast-check';
import { createServer, get } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { laneGroupSchema, laneSchema } from '../../core/lanes/resources.js';
import { leastRequest } from '../../sidecar/routing/balancer.js';
import { Catalog } from '../../sidecar/routing/catalog.js';
import { Endpoint } from '../../sidecar/routing/endpoint.js';
import { dialWire } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { lane, laneGroup } from '../support/mesh.js';
import { Scope } from '../support/processes.js';

const seed = Number(process.env.LANEMESH_TEST_SEED ?? 1);
const scope = new Scope();

const bytes = (min, max, maxLength) =>
  fc.string({ unit: fc.integer({ min, max }).map((code) => String.fromCharCode(code)), maxLength, size: 'max' });
const value = fc.tuple(bytes(0x20, 0x7e, 30), bytes(0x80, 0xff, 2)).map((parts) => parts.join(''));
const fields = (maxLength) =>
  fc
    .array(fc.tuple(fc.stringMatching(/^[Xx]-[A-Za-z0-9_.!~-]{0,6}$/), fc.constantFrom('', ' ', '\t '), value), {
      maxLength,
      size: 'max',
    })
    .map((all) => all.map(([name, space, text]) => `${name}:${space}${text}\r\n`).join(''));
const piece = fc.oneof(
  bytes(0, 255, 40),
  fc.constantFrom('\r\n', '0\r\n\r\n', 'GET / HTTP/1.1\r\n\r\n', 'z'.repeat(5000), 'y'.repeat(70_000)),
);

/** Fields, framing and a body. */
const content = fc
  .tuple(
    fields(40),
    fc.constantFrom('none', 'length', 'chunked'),
    fc.array(piece, { maxLength: 4 }),
    fields(2),
    fc.constantFrom('', ';a=b'),
  )
  .map(([head, framing, pieces, trailers, extension]) => {
    if (framing === 'none') return `${head}Content-Length: 0\r\n\r\n`;
    if (framing === 'length') return `${head}content-length: ${pieces.join('').length}\r\n\r\n${pieces.join('')}`;
    const chunks = pieces.filter(Boolean).map((chunk) => `${chunk.length.toString(16)}${extension}\r\n${chunk}\r\n`);
    return `${head}Transfer-Encoding: chunked\r\n\r\n${chunks.join('')}0\r\n${trailers}\r\n`;
  });
const request = fc
  .tuple(
    fc.constantFrom('GET', 'POST', 'PUT', 'DELETE', 'PATCH', 'MKCOL'),
    fc.stringMatching(/^[\w/.%;=?&-]{0,20}$/),
    content,
  )
  .map(([method, path, rest]) => `${method} /${path} HTTP/1.1\r\nHost: app\r\n${rest}`);
/** Most cuts fall near the start, where the head is. */
const cuts = fc.array(
  fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 400 }), fc.integer({ min: 1, max: 80_000 })),
  { maxLength: 30, size: 'max' },
);

async function sendInPieces(socket, text, sizes) {
  let at = 0;
  for (const size of [...sizes, text.length]) {
    if (at >= text.length) break;
    await new Promise((resolve) => socket.write(text.slice(at, (at += size)), 'latin1', resolve));
    // The proxy runs in this process, so a turn of the event loop lets it read the piece on its own.
    await new Promise(setImmediate);
  }
}

async function readingOf(message) {
  const body = (await buffer(message)).toString('latin1');
  const { method, url, statusCode, statusMessage, rawHeaders, rawTrailers } = message;
  const kept = rawHeaders.filter((_, i) => !/^connection$/i.test(rawHeaders[i - (i % 2)]));
  return { method, url, statusCode, statusMessage, fields: kept, body, rawTrailers };
}

let readings, scripted, app, speaker;
beforeAll(async () => {
  const mesh = new LocalMesh(scope);
  const server = createServer(async (incoming, response) => {
    readings.push(await readingOf(incoming));
    response.end();
  });
  app = await mesh.serve(server, { service: 'app' });
  const tcp = createTcpServer({ noDelay: true }, (socket) =>
    socket.on('error', () => undefined).on('data', () => sendInPieces(socket, ...scripted)),
  );
  speaker = await mesh.serve(tcp, { service: 'speaker' });
});
afterAll(scope.close);

test("any requests, cut into any pieces, arrive as Node's server reads them directly", async () => {
  const through = async (port, text, sizes) => {
    readings = [];
    const client = dialWire(port);
    await sendInPieces(client.socket, `${text}GET /last HTTP/1.1\r\nHost: app\r\nConnection: close\r\n\r\n`, sizes);
    await client.all();
    // Node serves pipelined requests at once, so their bodies can end in any order.
    return readings.map((reading) => JSON.stringify(reading)).sort();
  };
  const property = fc.asyncProperty(
    fc.array(request, { minLength: 1, maxLength: 3 }),
    cuts,
    async (requests, sizes) => {
      const direct = await through(app.app, requests.join(''), []);
      expect(direct).toHaveLength(requests.length + 1);
      expect(await through(app.inbound, requests.join(''), sizes)).toEqual(direct);
    },
  );
  await fc.assert(property, { seed, numRuns: 150, endOnFailure: true });
});

test("any response, cut into any pieces, arrives as Node's client reads it directly", async () => {
  const from = (port) =>
    new Promise((resolve, reject) =>
      get({ host: '127.0.0.1', port, agent: false }, (it) => resolve(readingOf(it))).on('error', reject),
    );
  const property = fc.asyncProperty(
    fc.constantFrom('200 OK', '404 Gone Away', '299 '),
    content,
    cuts,
    async (status, rest, sizes) => {
      scripted = [`HTTP/1.1 ${status}\r\nDate: now\r\n${rest}`, sizes];
      expect(await from(speaker.inbound)).toEqual(await from(speaker.app));
    },
  );
  await fc.assert(property, { seed, numRuns: 100, endOnFailure: true });
});

test('whatever the store says and whichever instances fail, a request reaches only base or its own lane', async () => {
  const tag = fc.constantFrom('', 'gray', 'blue');
  const name = fc.constantFrom('a', 'A', 'b');
  const port = fc.integer({ min: 1, max: 4 });
  const instance = fc.record({
    port,
    tag,
    weight: fc.nat(2),
    healthy: fc.boolean(),
    sidecar: fc.option(fc.record({ id: tag }), { nil: undefined }),
  });
  const laneSpec = fc.record({
    tag: fc.constantFrom('gray', 'blue'),
    enabled: fc.boolean(),
    fallback: fc.constantFrom('base', 'none'),
  });
  const event = fc.oneof(
    fc.record({ service: name, instances: fc.uniqueArray(instance, { maxLength: 4, selector: (it) => it.port }) }),
    fc.record({ services: fc.subarray(['a', 'b'], { minLength: 1 }), lanes: fc.array(laneSpec, { maxLength: 2 }) }),
    fc.record({
      host: fc.oneof(
        name,
        port.map((number) => `127.0.0.1:${number}`),
      ),
      lane: tag,
      refusals: fc.nat(4),
    }),
  );
  let checked = 0;

  const property = fc.asyncProperty(fc.array(event, { maxLength: 40, size: 'max' }), async (events) => {
    const catalog = new Catalog('default');
    const current = { a: [], b: [] };
    for (const each of events) {
      if ('instances' in each) {
        const { service } = each;
        current[service.toLowerCase()] = each.instances;
        catalog.instances(
          'default',
          service,
          each.instances.map((it) => ({ ...it, namespace: 'default', service, host: '127.0.0.1' })),
        );
      } else if ('lanes' in each) {
        const lanes = each.lanes.map((spec, i) => laneSchema.parse(lane(`l${i}`, { group: 'g', ...spec })));
        catalog.document('resources', [laneGroupSchema.parse(laneGroup('g', { services: each.services })), ...lanes]);
        await catalog.compiled;
      } else {
        const target = catalog.resolve(each.host);
        const earlier = { refused: [], seenBy: [], cause: '' };
        for (let attempt = 0; target && attempt <= each.refusals; attempt++) {
          const chosen = target.choose({ lane: each.lane }, attempt ? earlier : undefined, leastRequest);
          if (!(chosen instanceof Endpoint)) break;
          // By the store's latest word, not the catalog's: a sidecar at the address knows best, or else the service itself.
          const there = (list) => list.filter((it) => it.port === chosen.spec.port);
          const own = there(current[target.service.toLowerCase()]);
          const witnesses = own[0]?.sidecar ? own : there([...current.a, ...current.b]).filter((it) => it.sidecar);
          expect(own).toHaveLength(1);
          expect((witnesses.length ? witnesses : own).some((it) => it.tag === '' || it.tag === each.lane)).toBe(true);
          checked++;
          chosen.record('unreachable');
          earlier.refused.push(chosen);
        }
      }
    }
  });
  await fc.assert(property, { seed, numRuns: 500 });
  expect(checked).toBeGreaterThan(200);
});
