import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { dialWire } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { Scope } from '../support/processes.js';
import { scriptedServer } from '../support/scripted-server.js';

// Every message here crosses two sidecars: client, outbound, inbound, application.

const scope = new Scope();
const app = scriptedServer();
const clients = [];
let caller;

beforeAll(async () => {
  const mesh = new LocalMesh(scope);
  caller = await mesh.sidecar({});
  await mesh.serve(app, { service: 'app' });
});
afterEach(async () => {
  for (const client of clients.splice(0)) client.socket.destroy();
  await app.hangUp();
});
afterAll(scope.close);

function ask(text) {
  const client = dialWire(caller.outbound, { allowHalfOpen: true });
  clients.push(client);
  return client.send(text);
}

const lines = (...all) => `${all.join('\r\n')}\r\n\r\n`;
const DATE = 'Date: Mon, 01 Jan 2024 00:00:00 GMT';
const GET = lines('GET / HTTP/1.1', 'Host: app');
const OK = `${lines('HTTP/1.1 200 OK', DATE, 'Content-Length: 2')}ok`;
const CHUNKED_OK = lines('HTTP/1.1 200 OK', DATE, 'Transfer-Encoding: chunked');
const CHUNKED_POST = lines('POST / HTTP/1.1', 'Host: app', 'Transfer-Encoding: chunked');

describe('arrives byte for byte', () => {
  const many = Array.from({ length: 200 }, (_, i) => `X-${i}: ${i}`);
  test.each([
    [
      'case, order and repeats of fields',
      lines('GET / HTTP/1.1', 'x-B: 1', 'hOsT: app', 'X-a: 2', 'x-b: 3', 'Empty: '),
      OK,
    ],
    ['an odd target', lines('GET //a/../%2e%2F/b;c?d=%zz&&e[]=|^ HTTP/1.1', 'Host: APP:81'), OK],
    ['bytes above ASCII in fields', lines('GET / HTTP/1.1', 'Host: app', 'X-Name: caf\xc3\xa9 \xff'), OK],
    ['bytes above ASCII in the target', lines('GET /caf\xc3\xa9?q=\xe4\xb8\xad HTTP/1.1', 'Host: app'), OK],
    [
      'two hundred fields',
      lines('GET / HTTP/1.1', 'Host: app', ...many),
      `${lines('HTTP/1.1 200 OK', DATE, ...many, 'Content-Length: 0')}`,
    ],
    ['a 60 KB field', lines('GET / HTTP/1.1', 'Host: app', `Cookie: ${'c'.repeat(60_000)}`), OK],
    ['a binary body', `${lines('PUT / HTTP/1.1', 'Host: app', 'content-length: 4')}\x00\xff\r\n`, OK],
    ['a GET with a body', `${lines('GET / HTTP/1.1', 'Host: app', 'Content-Length: 1')}x`, OK],
    ['an empty POST', lines('POST / HTTP/1.1', 'Host: app', 'Content-Length: 0'), OK],
    ['a WebDAV method', lines('PROPFIND / HTTP/1.1', 'Host: app'), OK],
    ['a method that nobody has registered', lines('FROB-2 / HTTP/1.1', 'Host: app'), OK],
    ['OPTIONS *', lines('OPTIONS * HTTP/1.1', 'Host: app'), OK],
    [
      'chunks and trailers',
      `${CHUNKED_POST}2\r\nhi\r\n0\r\nSum: 1\r\n\r\n`,
      `${CHUNKED_OK}3\r\nabc\r\n0\r\nSum: 2\r\n\r\n`,
    ],
    ['a reason and status of its own', GET, lines('HTTP/1.1 799 Tout Va Bien', DATE, 'Content-Length: 0')],
    [
      'cookies, each on its line',
      GET,
      lines('HTTP/1.1 302 Found', DATE, 'Set-Cookie: a=1', 'Set-Cookie: b=2', 'Content-Length: 0'),
    ],
    [
      'HEAD with a length',
      lines('HEAD / HTTP/1.1', 'Host: app'),
      lines('HTTP/1.1 200 OK', DATE, 'Content-Length: 999'),
    ],
    ['HEAD with a coding', lines('HEAD / HTTP/1.1', 'Host: app'), CHUNKED_OK],
    ['204', GET, lines('HTTP/1.1 204 No Content', DATE)],
    ['304 with a length', GET, lines('HTTP/1.1 304 Not Modified', DATE, 'Content-Length: 999')],
    [
      '426 with the protocol it wants',
      GET,
      lines('HTTP/1.1 426 Upgrade Required', DATE, 'Content-Length: 0', 'Upgrade: chat', 'Connection: Upgrade'),
    ],
    [
      'interim responses',
      GET,
      lines('HTTP/1.1 103 Early Hints', 'Link: </a.css>') + lines('HTTP/1.1 102 Processing') + OK,
    ],
  ])('%s', async (_, request, response) => {
    const client = ask('');
    // Twice on one connection, to show that the first message ended where it should.
    for (const round of [1, 2]) {
      client.send(request);
      const served = await app.next(request.slice(-12));
      expect(served.request).toBe(request);
      served.send(response);
      expect(await client.until(response.repeat(round))).toBe(response.repeat(round));
    }
  });
});

describe('what an intermediary owes', () => {
  test('removes hop-by-hop fields in both directions', async () => {
    const hops = [
      'Connection: keep-alive, X-Hop',
      'X-Hop: 1',
      'Keep-Alive: timeout=9',
      'Proxy-Connection: keep-alive',
      'Upgrade: x',
    ];
    const client = ask(lines('GET / HTTP/1.1', 'Host: app', 'TE: gzip', ...hops));
    const served = await app.next();
    expect(served.request).toBe(GET);
    served.send(`${lines('HTTP/1.1 200 OK', DATE, ...hops, 'Content-Length: 2')}ok`);
    expect(await client.until('ok')).toBe(OK);
  });

  test('lets Connection remove neither framing nor Host', async () => {
    ask(`${lines('POST / HTTP/1.1', 'Host: app', 'Connection: content-length, host', 'Content-Length: 2')}hi`);
    expect((await app.next('hi')).request).toBe(`${lines('POST / HTTP/1.1', 'Host: app', 'Content-Length: 2')}hi`);
  });

  test('passes on an offer to take trailers', async () => {
    ask(lines('GET / HTTP/1.1', 'Host: app', 'TE: gzip, trailers', 'Connection: TE'));
    expect((await app.next()).request).toBe(lines('GET / HTTP/1.1', 'Host: app', 'TE: trailers', 'Connection: TE'));
  });

  test.each([
    ['GET http://app:8/x?y', 'GET /x?y', 'app:8'],
    ['GET http://app?y', 'GET /?y', 'app'],
    ['OPTIONS http://app', 'OPTIONS *', 'app'],
  ])('takes the Host from %s', async (given, sent, host) => {
    ask(lines(`${given} HTTP/1.1`, 'Host: other', 'Proxy-Authorization: Basic eA=='));
    expect((await app.next()).request).toBe(lines(`${sent} HTTP/1.1`, `Host: ${host}`));
  });

  test('adds a Date to a response that has none', async () => {
    const client = ask(GET);
    (await app.next()).send(lines('HTTP/1.1 204 No Content'));
    expect(await client.until('\r\n\r\n')).toMatch(/^HTTP\/1.1 204 No Content\r\nDate: \w{3}, .+ GMT\r\n\r\n$/);
  });

  test('counts Max-Forwards down, and answers when it runs out', async () => {
    ask(lines('OPTIONS / HTTP/1.1', 'Host: app', 'Max-Forwards: 5'));
    expect((await app.next()).request).toContain('Max-Forwards: 3\r\n');
    expect(await ask(lines('OPTIONS / HTTP/1.1', 'Host: app', 'Max-Forwards: 0')).until('\r\n\r\n')).toMatch(
      /^HTTP\/1.1 200/,
    );
    expect(await ask(lines('TRACE / HTTP/1.1', 'Host: app', 'Max-Forwards: 0')).until('\r\n\r\n')).toMatch(
      /^HTTP\/1.1 405/,
    );
  });

  test('ignores empty lines before a request', async () => {
    ask(`\r\n${GET}`);
    expect((await app.next()).request).toBe(GET);
  });

  test('leaves 100 Continue to the application', async () => {
    const client = ask(lines('PUT / HTTP/1.1', 'Host: app', 'Expect: 100-continue', 'Content-Length: 2'));
    const served = await app.next();
    expect([served.request.includes('Expect: 100-continue'), client.received]).toEqual([true, '']);
    served.send(lines('HTTP/1.1 100 Continue'));
    await client.until('100 Continue');
    client.send('hi');
    await served.until('hi');
    served.send(OK);
    expect(await client.until('ok')).toBe(lines('HTTP/1.1 100 Continue') + OK);
  });

  test('closes after a refusal that leaves a body unsent', async () => {
    const client = ask(lines('PUT / HTTP/1.1', 'Host: app', 'Expect: 100-continue', 'Content-Length: 2'));
    (await app.next()).send(lines('HTTP/1.1 401 Unauthorized', DATE, 'Content-Length: 0'));
    expect(await client.all()).toBe(lines('HTTP/1.1 401 Unauthorized', DATE, 'Content-Length: 0', 'Connection: close'));
  });

  test('answers pipelined requests in order', async () => {
    const post = `${CHUNKED_POST}1\r\nx\r\n0\r\n\r\n`;
    const client = ask(GET + post + GET.replace('/', '/3'));
    for (const [i, marker] of ['GET / ', '0\r\n\r\n', 'GET /3'].entries())
      (await app.next(marker)).send(OK.replace('ok', `#${i}`));
    expect((await client.until('#2')).match(/#\d/g)).toEqual(['#0', '#1', '#2']);
  });

  test('reads no request after Connection: close', async () => {
    const client = ask(lines('GET / HTTP/1.1', 'Host: app', 'Connection: close') + GET);
    (await app.next()).send(OK);
    expect(await client.all()).toBe(OK.replace('\r\n\r\n', '\r\nConnection: close\r\n\r\n'));
    expect(app.unread()).toBe('');
  });

  test('gives an HTTP/1.0 client no chunks and no interim response', async () => {
    const client = ask(lines('GET http://app/ HTTP/1.0'));
    const served = await app.next();
    expect(served.request).toBe(GET);
    served.send(`${lines('HTTP/1.1 103 Early Hints')}${CHUNKED_OK}2\r\nok\r\n0\r\n\r\n`);
    expect(await client.all()).toBe(`${lines('HTTP/1.1 200 OK', DATE, 'Connection: close')}ok`);
  });

  test('keeps an HTTP/1.0 connection that asks for it', async () => {
    const client = ask(lines('GET / HTTP/1.0', 'Host: app', 'Connection: Keep-Alive'));
    (await app.next()).send(OK);
    expect(await client.until('ok')).toContain('Connection: keep-alive');
  });

  test('frames a response that ends by closing', async () => {
    const client = ask(GET);
    (await app.next()).socket.end(`${lines('HTTP/1.0 200 OK', DATE)}ok`);
    expect(await client.until('0\r\n\r\n')).toBe(`${CHUNKED_OK}2\r\nok\r\n0\r\n\r\n`);
  });

  test('stays on HTTP/1.1 when asked for h2c, so that later requests are still routed', async () => {
    ask(
      `${lines('POST / HTTP/1.1', 'Host: app', 'Connection: Upgrade, HTTP2-Settings', 'Upgrade: h2c', 'HTTP2-Settings: AA', 'Content-Length: 2')}hi`,
    );
    expect((await app.next('hi')).request).toBe(`${lines('POST / HTTP/1.1', 'Host: app', 'Content-Length: 2')}hi`);
  });
});

describe('timing', () => {
  test('heads and chunks are passed on as they come, in both directions at once', async () => {
    const client = ask(CHUNKED_POST);
    const served = await app.next();
    served.send(CHUNKED_OK);
    await client.until('\r\n\r\n');
    for (const word of ['one', 'two']) {
      client.send(`3\r\n${word}\r\n`);
      await served.until(word);
      served.send(`3\r\n${word}\r\n`);
      await client.until(word);
    }
    served.send('0\r\n\r\n');
    await client.until('two\r\n0\r\n\r\n');
    client.send('4\r\nlate\r\n0\r\n\r\n');
    expect(await served.until('0\r\n\r\n')).toBe('3\r\none\r\n3\r\ntwo\r\n4\r\nlate\r\n0\r\n\r\n');
  });

  test('a client that closes its sending side still gets its answer', async () => {
    const client = ask(GET);
    client.socket.end();
    const served = await app.next();
    await served.all();
    served.socket.end(OK);
    expect(await client.all()).toMatch(/^HTTP\/1.1 200 OK.*ok$/s);
  });

  test('the application learns that a client has left', async () => {
    const client = ask(GET);
    const served = await app.next();
    served.send(CHUNKED_OK);
    await client.until('\r\n\r\n');
    client.socket.resetAndDestroy();
    expect(await served.all()).toBe('');
  });
});

describe('upgrades', () => {
  const UPGRADE = lines('GET / HTTP/1.1', 'Host: app', 'Upgrade: chat', 'Connection: Upgrade');

  test('carry bytes that came with the handshake, and a half-close', async () => {
    const client = ask(`${UPGRADE}early`);
    const served = await app.next();
    expect(served.request).toBe(UPGRADE);
    const switching = lines('HTTP/1.1 101 Switching Protocols', 'Upgrade: chat', 'Connection: Upgrade');
    served.send(`${switching}hello`);
    expect(await client.until('hello')).toBe(`${switching}hello`);
    client.socket.end('!');
    expect(await served.all()).toBe('early!');
    served.socket.end('bye');
    expect(await client.all()).toBe(`${switching}hellobye`);
  });

  test('that are declined leave the connection in HTTP', async () => {
    const client = ask(UPGRADE + GET.replace('/', '/next'));
    (await app.next()).send(OK);
    (await app.next('/next')).send(OK);
    expect(await client.until(OK + OK)).toBe(OK + OK);
  });
});

describe('a bad request is refused, and its connection closes', () => {
  const post = (...fields) => lines('POST / HTTP/1.1', 'Host: app', ...fields);
  test.each([
    ['both framings', post('Content-Length: 5', 'Transfer-Encoding: chunked'), 400],
    ['both framings, the other way round', post('Transfer-Encoding: chunked', 'Content-Length: 5'), 400],
    ['two lengths', post('Content-Length: 1', 'Content-Length: 2'), 400],
    ['a signed length', post('Content-Length: +1'), 400],
    ['an enormous length', post('Content-Length: 9007199254740993'), 400],
    ['chunked not last', post('Transfer-Encoding: chunked, gzip'), 400],
    ['chunked twice', post('Transfer-Encoding: chunked', 'Transfer-Encoding: chunked'), 400],
    ['a coding that is not chunked', post('Transfer-Encoding: xchunked'), 400],
    ['an empty coding', post('Transfer-Encoding: '), 400],
    ['an unknown coding', post('Transfer-Encoding: gzip, chunked'), 501],
    ['chunks in HTTP/1.0', lines('POST / HTTP/1.0', 'Host: app', 'Transfer-Encoding: chunked'), 400],
    ['a bad chunk size', `${CHUNKED_POST}zz\r\n`, 400],
    ['a chunk that overruns', `${CHUNKED_POST}1\r\nab\r\n0\r\n\r\n`, 400],
    [
      'a bad chunk after an upgrade',
      `${post('Connection: upgrade', 'Upgrade: x', 'Transfer-Encoding: chunked')}zz\r\n`,
      400,
    ],
    ['space before a colon', post('Content-Length : 1'), 400],
    ['a folded field', post('X-A: 1', ' 2'), 400],
    ['a bare line feed', 'GET / HTTP/1.1\r\nHost: app\nX: y\r\n\r\n', 400],
    ['a bare carriage return', post('X-A: 1\r2'), 400],
    ['a NUL in a value', post('X-A: 1\x002'), 400],
    ['no Host', lines('GET / HTTP/1.1'), 400],
    ['two Hosts', post('Host: app'), 400],
    ['a Host with a path', lines('GET / HTTP/1.1', 'Host: app/x'), 400],
    ['a user in the target', lines('GET http://me@app/ HTTP/1.1', 'Host: app'), 400],
    ['a space in the target', lines('GET /a b HTTP/1.1', 'Host: app'), 400],
    ['* without OPTIONS', lines('GET * HTTP/1.1', 'Host: app'), 400],
    ['no version', 'GET /\r\n\r\n', 400],
    ['HTTP/2 in text', lines('GET / HTTP/2.0', 'Host: app'), 505],
    ['TLS', '\x16\x03\x01\x02\x00\x01\x00', 400],
    ['a header over the limit', post(`X-A: ${'a'.repeat(70_000)}`), 431],
  ])('%s', async (_, request, status) => {
    const response = await ask(request + GET).all();
    expect(response.match(/^HTTP\/1.1 \d+/gm)).toEqual([`HTTP/1.1 ${status}`]);
    expect(response).toContain('Connection: close');
    expect(app.unread()).toBe('');
  });

  test('after the good requests before it are answered', async () => {
    const client = ask(`${GET}\x01\r\n`);
    (await app.next()).send(OK);
    expect(await client.all()).toMatch(/^HTTP\/1.1 200.*okHTTP\/1.1 400/s);
  });

  test.each([
    ['turns bad', (client) => client.send('zz\r\n')],
    ['is cut short', (client) => client.socket.end()],
  ])('a body that %s never looks complete to the application', async (_, spoil) => {
    const client = ask(`${CHUNKED_POST}2\r\nhi\r\n`);
    const served = await app.next('hi\r\n');
    spoil(client);
    expect(await client.all()).toMatch(/^HTTP\/1.1 400/);
    expect(await served.all()).toBe('');
  });
});

describe('a bad response', () => {
  const POST = lines('POST / HTTP/1.1', 'Host: app', 'Content-Length: 0');
  const ok = (...fields) => lines('HTTP/1.1 200 OK', ...fields);
  test.each([
    ['not HTTP', '220 mail ready\r\n'],
    ['two lengths', ok('Content-Length: 1', 'Content-Length: 2')],
    ['a coding that was not offered', ok('Transfer-Encoding: gzip')],
    ['a bad first chunk', `${CHUNKED_OK}zz\r\n`],
    ['a switch that nobody asked for', lines('HTTP/1.1 101 Switching Protocols', 'Connection: upgrade', 'Upgrade: x')],
  ])('gets 502 and its connection closes: %s', async (_, response) => {
    const client = ask(POST);
    const served = await app.next();
    served.send(response);
    expect(await client.until('lanemesh: ')).toMatch(/^HTTP\/1.1 502 .*upstream-malformed/s);
    await served.all();
  });

  test.each([
    ['with a length', `${ok('Content-Length: 9')}part`],
    ['in chunks', `${CHUNKED_OK}4\r\npart\r\n`],
  ])('that breaks off %s never looks complete to the client', async (_, start) => {
    const client = ask(POST);
    const served = await app.next();
    served.send(start);
    await client.until('part');
    served.socket.end();
    expect(await client.all()).toMatch(/part(\r\n)?$/);
  });

  test('with bytes left over cannot answer the next request', async () => {
    const client = ask(GET);
    (await app.next()).send(OK + OK.replace('ok', 'no'));
    await client.until('ok');
    client.send(GET);
    (await app.next()).send(OK);
    expect(await client.until(OK + OK)).toBe(OK + OK);
  });
});
