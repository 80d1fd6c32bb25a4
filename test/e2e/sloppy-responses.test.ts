// Responses that break RFC 9112. The real curl reads each one directly, as the judge of what it means.
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { dialWire, send } from '../support/http.js';
import { fileSource, startRig } from '../support/ingress/rig.js';
import { runProcess, Scope } from '../support/processes.js';
import { scriptedServer } from '../support/scripted-server.js';

const scope = new Scope();
const app = scriptedServer();
let port, caller, stage;

beforeAll(async () => {
  const rig = await startRig(scope, fileSource(scope));
  port = await scope.listen(app);
  caller = await rig.mesh.sidecar({});
  await rig.mesh.sidecar({ service: 'app', app: port });
  stage = rig.stage();
  await stage.service('direct', [{ port }]);
  await stage.apply(stage.ingress('direct'));
});
afterEach(() => app.hangUp());
afterAll(scope.close);

// Node's client is strict, so it takes only a response that is well-formed.
const WAYS = {
  'two sidecars': () => send(caller.outbound, 'http://app/'),
  'out of the mesh': () => send(caller.outbound, `http://127.0.0.1:${port}/`),
  'the gateway': () => stage.get(),
};

const ok = (...fields) => `${['HTTP/1.1 200 OK', ...fields].join('\r\n')}\r\n\r\n`;
const CHUNKED = 'Transfer-Encoding: chunked';
const CHUNKS = '2\r\nhi\r\n0\r\n\r\n';
const LENGTH = 'Content-Length: 2';

const REPAIRED = [
  ['chunked twice', ok(CHUNKED, CHUNKED) + CHUNKS],
  ['chunked twice in one field', ok(`${CHUNKED}, Chunked`) + CHUNKS],
  ['identity before chunked', ok('Transfer-Encoding: identity, chunked') + CHUNKS],
  ['identity and a length', `${ok('Transfer-Encoding: identity', LENGTH)}hi`],
  ['an empty coding and a length', `${ok('Transfer-Encoding:', LENGTH)}hi`],
  ['a length twice', `${ok(LENGTH, 'content-length: 02')}hi`],
  ['a length twice in one field', `${ok(`${LENGTH}, 2`)}hi`],
  ['a length, then chunked', ok('Content-Length: 1', CHUNKED) + CHUNKS],
  ['chunked, then a length', ok(CHUNKED, 'Content-Length: 99') + CHUNKS],
  ['chunks in HTTP/1.0', ok(CHUNKED).replace('1.1', '1.0') + CHUNKS],
  ['a folded field', `${ok('X-A: 1', ' \t2', LENGTH)}hi`, { 'x-a': '1 2' }],
  ['space before a colon', `${ok('X-A \t: caf\xc3\xa0', LENGTH)}hi`, { 'x-a': 'caf\xc3\xa0' }],
  ['a control character in a value', `${ok('X-A: 1\x012', LENGTH)}hi`, { 'x-a': '1 2' }],
  ['a name that is no token', `${ok('X A: 1', 'X-B: 2', LENGTH)}hi`, { 'x-b': '2' }],
  ['bare line feeds', `${ok('X-A: 1', LENGTH).replaceAll('\r', '')}hi`, { 'x-a': '1' }],
  ['a bare line feed after the last field', `HTTP/1.1 200 OK\r\n${LENGTH}\r\n\nhi`],
  ['two spaces before the status', `${ok(LENGTH).replace(' ', '  ')}hi`],
  ['a fault in an interim response', `HTTP/1.1 103 Early Hints\nLink: </a>\n\n${ok(LENGTH)}hi`],
];
const HARMLESS = [
  ['no reason phrase', `${ok(LENGTH).replace(' OK', '')}hi`],
  ['space after the size of a chunk', `${ok(CHUNKED)}2  \r\nhi\r\n0\r\n\r\n`],
];

describe('a response with one reading', () => {
  test.each([...REPAIRED, ...HARMLESS])('%s: the client gets what curl reads', async (name, response, fields = {}) => {
    const curl = runProcess('curl', ['-sS', '--noproxy', '*', `http://127.0.0.1:${port}/`]);
    (await app.next()).send(response).socket.end();
    expect(await curl).toMatchObject({ code: 0, stdout: 'hi' });

    for (const [way, ask] of Object.entries(WAYS)) {
      const answer = ask();
      const served = (await app.next()).send(response);
      expect(await answer, way).toMatchObject({ status: 200, text: 'hi', headers: fields });
      // The proxy closes the connection, although the server would keep it.
      if (REPAIRED.some(([repaired]) => repaired === name)) expect(await served.all()).toBe('');
    }
  });

  test('is repaired wherever the reads divide it', async () => {
    const response = `\r\n${ok('X-A: 1', ' 2', CHUNKED, CHUNKED)}${CHUNKS}`;
    for (let at = 1; at < response.length; at++) {
      const answer = stage.get();
      const served = (await app.next()).send(response.slice(0, at));
      // The gateway shares this event loop, so it has read the first part by the time that it answers here.
      await send(stage.gateway.plane.admin.address.port, '/healthz');
      served.send(response.slice(at));
      expect(await answer, `at ${at}`).toMatchObject({ text: 'hi', headers: { 'x-a': '1 2' } });
    }
  });

  test('with no body needs no usable length', async () => {
    const answer = stage.get();
    (await app.next()).send('HTTP/1.1 304 Not Modified\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n');
    expect((await answer).status).toBe(304);
  });

  test('may switch protocols without naming Upgrade in Connection', async () => {
    const client = dialWire(caller.outbound);
    client.send('GET / HTTP/1.1\r\nHost: app\r\nConnection: Upgrade\r\nUpgrade: tcp\r\n\r\n');
    (await app.next()).send('HTTP/1.1 101 UPGRADED\r\nUpgrade: tcp\r\n\r\nearly');
    expect(await client.until(/early|lanemesh/)).toMatch(/^HTTP\/1.1 101 .*Connection: Upgrade\r\n\r\nearly$/s);
    client.socket.end();
  });
});

test.each([
  ['lengths that differ in one field', ok('Content-Length: 2, 3')],
  ['a length that is no number', ok('Content-Length: 2x')],
  ['a folded length', ok('Content-Length: 1', ' 2')],
  ['a length in a line that continues nothing', ok(` ${LENGTH}`)],
  ['a length under a damaged name', ok('Content-Length\x0b: 2')],
  ['a coding under chunked', ok('Transfer-Encoding: gzip', CHUNKED)],
  ['both framings in HTTP/1.0', ok(CHUNKED, LENGTH).replace('1.1', '1.0')],
  ['a bare carriage return', ok(`X-A: 1\r${LENGTH}`)],
  ['a bare line feed after the size of a chunk', `${ok(CHUNKED)}2\nhi\r\n0\r\n\r\n`],
  ['a NUL', ok('X-A: 1\x002', LENGTH)],
  ['a line that is no field', ok('hello', LENGTH)],
  ['a faulty head with no end', `HTTP/1.1 200 OK\nX-A: ${'a'.repeat(300_000)}`],
])('a response with more readings, or none, gets 502: %s', async (_, response) => {
  const answer = stage.get('/', {}, { method: 'POST' });
  const served = (await app.next()).send(response);
  expect(await answer).toMatchObject({
    status: 502,
    headers: { 'x-lanemesh-error': 'upstream-malformed' },
  });
  await served.all();
});
