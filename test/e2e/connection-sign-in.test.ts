// NTLM and Negotiate sign in a connection, not a request.
import { Agent, createServer } from 'node:http';
import { connect } from 'node:http2';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { dialWire, send } from '../support/http.js';
import { fileSource, higress, nginx, startRig } from '../support/ingress/rig.js';
import { lane, laneGroup, onHeader, plugin } from '../support/mesh.js';
import { runProcess, Scope } from '../support/processes.js';

const scope = new Scope();
/** The open connections that have signed in, and as whom. */
const users = new Map();
const everSignedIn = new Set();

/** The least type 2 message that curl takes. */
const CHALLENGE = Buffer.concat([Buffer.from('NTLMSSP\0\x02'), Buffer.alloc(23)]).toString('base64');

/** Like IIS: NTLM takes two requests on one connection, and Negotiate one. Later requests need no credentials. */
function windowsServer(name) {
  const challenged = new WeakSet();
  const server = createServer(({ socket, headers, url }, response) => {
    const [scheme, token = ''] = (headers.authorization ?? headers['proxy-authorization'] ?? '').split(' ');
    const message = Buffer.from(token, 'base64');
    const signIn = (user) => {
      everSignedIn.add(user);
      users.set(socket, user);
      socket.once('close', () => users.delete(socket));
    };
    if (scheme.toLowerCase() === 'negotiate') signIn(token);
    if (scheme === 'NTLM' && message[8] === 3 && challenged.has(socket)) {
      signIn(message.toString('latin1', message.readUInt32LE(40)).slice(0, message.readUInt16LE(36)));
    }
    if (scheme === 'NTLM' && message[8] === 1) {
      challenged.add(socket);
      response.writeHead(401, { 'www-authenticate': `NTLM ${CHALLENGE}`, 'content-length': 0 }).end();
    } else if (users.has(socket)) {
      if (url.endsWith('/last')) response.setHeader('connection', 'close');
      response.end(`${users.get(socket)}@${name};`);
    } else {
      response.writeHead(401, { 'www-authenticate': 'NTLM', 'content-length': 0 }).end();
    }
  });
  server.on('upgrade', (_, socket) => {
    socket.end(`HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n${users.get(socket)} is in`);
  });
  server.keepAliveTimeout = 0;
  return server;
}

let caller, stage, outside;

beforeAll(async () => {
  const { mesh, ...rig } = await startRig(scope, fileSource(scope));
  caller = await mesh.sidecar({});
  for (const name of ['one', 'two', 'three']) await mesh.serve(windowsServer(name), { service: 'app' });
  await mesh.serve(windowsServer('gray'), { service: 'app', tag: 'gray' });
  await mesh.setResources(
    laneGroup('g', { services: ['app'] }),
    lane('gray', { group: 'g', match: onHeader('canary', 'gray') }),
  );
  outside = await scope.listen(windowsServer('outside'));
  stage = rig.stage();
  await stage.service('iis', [windowsServer('one'), windowsServer('two')]);
  await stage.service('open', [(_, response) => response.end('in;')]);
  await stage.apply(
    stage.route('plain', {}, 'iis'),
    stage.route('cached', {}, 'iis'),
    stage.route('mirrored', higress({ 'mirror-target-service': 'iis:80' }), 'open'),
    stage.route('guarded', nginx({ 'auth-url': `http://127.0.0.1:${outside}/` }), 'open'),
    plugin('cache', { type: 'proxy-cache', targets: { ingresses: ['cached'] }, config: { cache_strategy: 'memory' } }),
  );
});
afterAll(scope.close);

/** A client with one connection. It gives a response's body, or else its status. */
function client({ port, url }) {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  scope.defer(() => agent.destroy());
  const ask = async (headers = {}) => {
    const { status, text } = await send(port, url, { agent, headers });
    return status === 200 ? text : status;
  };
  return Object.assign(ask, { leave: () => agent.destroy() });
}

const socketsOf = (user) => [...users.keys()].filter((socket) => users.get(socket) === user);
const negotiate = (user) => ({ authorization: `Negotiate ${user}` });
const throughSidecars = () => ({ port: caller.outbound, url: 'http://app/' });
const throughGateway = (path) => ({ port: stage.port, url: `http://${stage.host}${path}` });

describe.each([
  ['two sidecars', throughSidecars],
  ['a sidecar, out of the mesh', () => ({ port: caller.outbound, url: `http://127.0.0.1:${outside}/` })],
  ['the gateway', () => throughGateway('/plain')],
  ['a cache', () => throughGateway('/cached')],
  ['auth-url', () => throughGateway('/guarded')],
])('through %s', (name, way) => {
  test('a signed-in connection serves its client alone, and closes with it', async () => {
    const user = name.replace(/\W/g, '');
    const [first, second] = [client(way()), client(way())];
    const served = await first(negotiate(user));
    expect(served).toMatch(new RegExp(`^(${user}@|in;)`));
    for (let i = 0; i < 6; i++) expect([await second(), await first()]).toEqual([401, served]);

    expect(socketsOf(user)).toHaveLength(1);
    first.leave();
    await expect.poll(() => socketsOf(user)).toEqual([]);
  });

  test("curl's NTLM handshake works", async () => {
    const { port, url } = way();
    const flags = ['-sS', '--ntlm', '-u', 'ann:secret', '--noproxy', '', '-x', `127.0.0.1:${port}`];
    const { stdout } = await runProcess('curl', [...flags, url, url, url]);
    expect(stdout).toMatch(/^(ann@\w+;|in;)\1\1$/);
  });
});

test('a signed-in client is still routed by lane', async () => {
  const ask = client(throughSidecars());
  const gray = { 'x-mse-tag': 'gray' };
  const base = await ask(negotiate('bob'));
  expect([await ask(gray), await ask({ ...gray, ...negotiate('bob') })]).toEqual([401, 'bob@gray;']);
  expect([await ask(), await ask(gray)]).toEqual([base, 'bob@gray;']);
});

test('a connection that signed in to a proxy further on is not lent either', async () => {
  const ask = (headers) => send(caller.outbound, '/', { headers: { host: `127.0.0.1:${outside}`, ...headers } });
  expect((await ask({ 'proxy-authorization': 'negotiate cy' })).text).toBe('cy@outside;');
  expect((await ask({})).status).toBe(401);
});

test("a mirror's sign-in ends with the copy, while the client stays", async () => {
  expect(await client(throughGateway('/mirrored'))(negotiate('hal'))).toBe('in;');
  await expect.poll(() => [everSignedIn.has('hal'), socketsOf('hal')]).toEqual([true, []]);
});

test('in HTTP/2, whose streams may be those of many users, a sign-in holds for no other request', async () => {
  const session = connect(`http://127.0.0.1:${stage.port}`);
  const status = (headers) =>
    new Promise((resolve) => {
      const stream = session.request({ ':authority': stage.host, ':path': '/plain', ...headers });
      stream.resume().on('response', (head) => resolve(head[':status']));
    });
  expect([await status(negotiate('di')), await status({}), await status({})]).toEqual([200, 401, 401]);
  session.close();
  await expect.poll(() => socketsOf('di')).toEqual([]);
});

describe('on the wire', () => {
  const head = (line, ...fields) => `${[`${line} HTTP/1.1`, 'Host: app', ...fields].join('\r\n')}\r\n\r\n`;
  async function signedIn(user) {
    const wire = dialWire(caller.outbound).send(head('GET /', `Authorization: Negotiate ${user}`));
    scope.defer(() => wire.socket.destroy());
    await wire.until(`${user}@`);
    return wire;
  }

  test('a WebSocket opens on the connection that signed in', async () => {
    const wire = await signedIn('eve');
    wire.send(head('GET /', 'Connection: Upgrade', 'Upgrade: websocket'));
    expect(await wire.all()).toMatch(/eve is in$/);
  });

  test("the client's connection closes when the server closes its own", async () => {
    const idle = await signedIn('fay');
    socketsOf('fay')[0].resetAndDestroy();
    await idle.all();
    const told = (await signedIn('gus')).send(head('GET /last'));
    expect(await told.all()).toMatch(/Connection: close\r\n\r\ngus@\w+;$/);
  });

  test('a challenge that overtakes an upload leaves the connection open for the answer', async () => {
    const ntlm = (type) => `Authorization: NTLM ${Buffer.from(`NTLMSSP\0${type}`.padEnd(64, '\0')).toString('base64')}`;
    const wire = dialWire(caller.outbound).send(head('POST http://app/', ntlm('\x01'), 'Content-Length: 2'));
    scope.defer(() => wire.socket.destroy());
    expect(await wire.until('\r\n\r\n')).toContain('Proxy-Support: Session-Based-Authentication');
    wire.send(`hi${head('GET http://app/', ntlm('\x03'))}`);
    expect(await wire.until(/HTTP.*HTTP\/1.1 \d+/s)).toContain('HTTP/1.1 200');
  });
});
