import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Agent, createServer as createHttpServer } from 'node:http';
import { connect as connectHttp2, createServer as createHttp2Server } from 'node:http2';
import { createServer } from 'node:net';
import { buffer, text } from 'node:stream/consumers';
import { connect as connectTls, createServer as createTlsServer } from 'node:tls';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createNetwork } from '../../scripts/servers/network.js';
import { installCapture, lanemeshBin, startCapturingSidecar } from '../../scripts/servers/pod.js';
import { metricSum, send, wire } from '../support/http.js';
import { LocalMesh } from '../support/in-process.js';
import { asYaml, lane, laneGroup } from '../support/mesh.js';
import { lanemesh, Scope } from '../support/processes.js';

const scope = new Scope();
const mesh = new LocalMesh(scope);
const GRAY = { baggage: 'alicloud.service.tag=gray' };
const PSK = { ciphers: 'PSK', maxVersion: 'TLSv1.2' };
let network, outside, caller, base, gray;

/** Answers with its name, where it was reached, and the request's headers. */
const named = (name) =>
  createHttpServer({ keepAliveTimeout: 600_000 }, ({ socket, headers }, response) =>
    response.end(JSON.stringify({ name, at: socket.localAddress, from: socket.remoteAddress, headers })),
  );
const greeter = () => createServer((socket) => socket.on('error', () => undefined).write('220 hello\r\n'));

async function get(from, host, port, headers = {}, path = '/') {
  const socket = await from.connect(port, host);
  const answer = await send(port, path, { host, headers, agent: undefined, createConnection: () => socket });
  return answer.status === 200 ? answer.json() : answer;
}

/** Makes the host a pod. `app` is the port to register. */
async function makePod(host, service, { app = undefined, flags = [], rules = [] } = {}) {
  await installCapture(host, rules);
  const registers = app ? ['--app', `${host.ipv4}:${app}`, '--advertise', host.ipv4] : [];
  const all = ['--service', service, '--store', mesh.url, '--drain-delay', '300ms', ...registers, ...flags];
  const sidecar = startCapturingSidecar(host, all);
  await sidecar.printed(/"listening"/);
  const admin = await host.expose(15020, '127.0.0.1');
  await sidecar.until(async () => (await send(admin, '/readyz')).status === 200);
  const knows = (address) => sidecar.until(async () => (await send(admin, '/config')).text.includes(address));
  return Object.assign(host, { sidecar, admin, knows });
}

const register = (service, host, port, tag = '') => mesh.register({ service, host, port, tag });

beforeAll(async () => {
  network = await createNetwork();
  [outside, caller, base, gray] = await Promise.all([1, 2, 3, 4].map(() => network.addHost()));
  const resources = [laneGroup('all', { services: ['shop', 'six', 'late'] }), lane('gray', { group: 'all' })];
  const applied = await lanemesh(['apply', '-f', '-', '--store', mesh.url], { input: asYaml(resources) });
  expect(applied.code, applied.stderr).toBe(0);
  await base.listen(named('base'), 8080, base.ipv4);
  await gray.listen(named('gray'), 8080);
  await Promise.all([
    makePod(caller, 'caller', {
      rules: [
        '--exclude-outbound-ports',
        '7000-7010',
        '--exclude-outbound-cidrs',
        `${network.ipv4}/32,${network.ipv6}`,
      ],
    }),
    makePod(base, 'shop', {
      app: 8080,
      flags: ['--http-ports', '8081,8082,8443'],
      rules: ['--exclude-inbound-ports', '9090', '--iptables', 'legacy'],
    }),
    makePod(gray, 'shop', { app: 8080, flags: ['--tag', 'gray'] }),
  ]);
  for (const pod of [caller, base, gray]) for (const { ipv4 } of [base, gray]) await pod.knows(`${ipv4}:8080`);
});
afterAll(async () => {
  await network.close();
  await scope.close();
});

describe('routing', () => {
  test("a call to any instance's address goes by its lane, and reaches an application bound only to its pod's", async () => {
    expect(await get(caller, base.ipv4, 8080, GRAY)).toMatchObject({ name: 'gray', headers: { 'x-mse-tag': 'gray' } });
    const answer = await get(caller, gray.ipv4, 8080);
    expect(answer).toMatchObject({ name: 'base', at: base.ipv4 });
    expect(answer.headers).not.toHaveProperty('x-lanemesh-hop');
  });

  test('a pod that calls its own address is routed too, and through its own inbound listener', async () => {
    expect(await get(base, base.ipv4, 8080, GRAY)).toMatchObject({ name: 'gray' });
    const own = await get(gray, gray.ipv4, 8080);
    expect(own).toMatchObject({ name: 'gray', headers: { 'x-mse-tag': 'gray' } });
    expect(own.headers).not.toHaveProperty('x-lanemesh-hop');
  });

  test('IPv6 is captured in both directions', async () => {
    await outside.listen(named('six-base'), 8600);
    await register('six', outside.ipv6, 8600);
    await gray.listen(named('six-gray'), 8600);
    await register('six', gray.ipv6, 8600, 'gray');
    await caller.knows(`"host": "${gray.ipv6}"`);
    expect(await get(caller, outside.ipv6, 8600, GRAY)).toMatchObject({
      name: 'six-gray',
      at: gray.ipv6,
      from: gray.ipv6,
    });
  });

  test("a dual-stack pod's IPv6 address is routed like its registered one", async () => {
    expect(await get(caller, gray.ipv6, 8080)).toMatchObject({ name: 'base' });
    expect(await get(caller, base.ipv6, 8080, GRAY)).toMatchObject({ name: 'gray' });
    expect(await get(caller, gray.ipv6, 8080, {}, '/metrics')).toMatchObject({ name: 'gray', at: gray.ipv6 });
  });

  test("a port that --only-inbound-ports leaves out sees the client's own address", async () => {
    const pod = await network.addHost();
    await Promise.all([pod.listen(named('web'), 8080, pod.ipv4), pod.listen(named('database'), 7777, pod.ipv4)]);
    await makePod(pod, 'store', { app: 8080, rules: ['--only-inbound-ports', '8080'] });
    expect(await get(outside, pod.ipv4, 7777)).toMatchObject({ name: 'database', from: outside.ipv4 });
    expect(await get(outside, pod.ipv4, 8080)).toMatchObject({ name: 'web', from: pod.ipv4 });
  });

  test('the outbound listener is still an HTTP proxy', async () => {
    for (const host of ['127.0.0.1', '::1']) {
      expect(await get(caller, host, 15001, GRAY, 'http://shop/')).toMatchObject({ name: 'gray' });
    }
  });

  test('another HTTP port is served as HTTP and delivered to that port', async () => {
    await base.listen(named('second'), 8081);
    expect(await get(outside, base.ipv4, 8081, GRAY)).toMatchObject({
      name: 'second',
      headers: { 'x-mse-tag': 'gray' },
    });
  });

  test('a pod with no --app registers nothing', async () => {
    expect((await (await mesh.store()).instances()).map(({ service }) => service)).not.toContain('caller');
  });

  test('a copy of a pod that has lost its labels is ready and serves, but registers nothing', async () => {
    const copy = await network.addHost();
    await copy.listen(named('copy'), 8080);
    await makePod(copy, 'copied', { app: 8080, flags: ['--tag', 'gray', '--pod-label='] });
    expect(await get(outside, copy.ipv4, 8080)).toMatchObject({ name: 'copy' });
    expect((await (await mesh.store()).instances()).map(({ service }) => service)).not.toContain('copied');
  });

  test('an HTTP/1.1 connection made before its instance was known is routed from its next request', async () => {
    await outside.listen(named('late-base'), 8700);
    await outside.listen(named('late-gray'), 8701);
    const socket = await caller.connect(8700, outside.ipv4);
    const agent = Object.assign(new Agent({ keepAlive: true, maxSockets: 1 }), { createConnection: () => socket });
    const post = async () => (await send(8700, '/', { agent, method: 'POST', body: 'x', headers: GRAY })).json().name;
    expect([await post(), await post()]).toEqual(['late-base', 'late-base']);
    await register('late', outside.ipv4, 8700);
    await register('late', outside.ipv4, 8701, 'gray');
    await caller.knows('8701');
    expect([await post(), await post()]).toEqual(['late-gray', 'late-gray']);
  });

  test('such an HTTP/2 connection is told to go away, and its open call finishes', async () => {
    let held;
    await outside.listen(
      createHttp2Server((_, response) => (held = response).write('begun ')),
      8702,
    );
    const socket = await caller.connect(8702, outside.ipv4);
    const session = connectHttp2('http://late-h2', { createConnection: () => socket });
    const goaway = once(session, 'goaway');
    const call = session.request();
    await once(call, 'response');
    await register('late-h2', outside.ipv4, 8702);
    expect((await goaway)[0]).toBe(0);
    held.end('and ended');
    expect(await text(call)).toBe('begun and ended');
  });
});

describe('other protocols', () => {
  test.each([
    ['a port that the mesh does not know', 2525],
    ['a port that was declared as HTTP', 8082],
  ])('a server that speaks first is heard on %s', async (_, port) => {
    await base.listen(greeter(), port);
    if (port === 8082) await register('mail', base.ipv4, port).then(() => caller.knows('8082'));
    for (const host of [base.ipv4, base.ipv6]) {
      expect(await wire(await caller.connect(port, host)).until('\n')).toBe('220 hello\r\n');
    }
  });

  test('a client that is slow to send its request is still routed', async () => {
    const asked = named('silent');
    await outside.listen(asked, 8710);
    await register('silent', outside.ipv4, 8710);
    await caller.knows('8710');
    const probed = once(asked, 'connection');
    const client = wire(await caller.connect(8710, outside.ipv4));
    await probed;
    client.send('GET / HTTP/1.1\r\nhost: x\r\nbaggage: alicloud.service.tag=gray\r\nconnection: close\r\n\r\n');
    expect(await client.all()).toContain('"x-mse-tag":"gray"');
  });

  test.each([
    ['outside the mesh', 9443],
    ["of an instance's address", 8443],
  ])('TLS passes untouched to a port %s', async (_, port) => {
    const psk = randomBytes(16);
    await base.listen(
      createTlsServer({ ...PSK, pskCallback: () => psk }, (socket) => socket.end('secret')),
      port,
    );
    if (port === 8443) await register('secure', base.ipv4, port).then(() => caller.knows('8443'));
    const socket = await caller.connect(port, base.ipv4);
    const pskCallback = () => ({ psk, identity: 'test' });
    expect(await text(connectTls({ ...PSK, socket, pskCallback, checkServerIdentity: () => undefined }))).toBe(
      'secret',
    );
  });

  test('a half-closed connection gets its whole answer', async () => {
    const server = createServer({ allowHalfOpen: true }, (socket) => {
      const chunks = [];
      socket.on('data', (chunk) => chunks.push(chunk)).on('end', () => socket.end(Buffer.concat(chunks)));
    });
    await base.listen(server, 6000);
    const sent = randomBytes(8 << 20);
    const socket = await caller.connect(6000, base.ipv4);
    expect((await buffer(socket.end(sent))).equals(sent)).toBe(true);
  });

  test('HTTP outside the mesh passes byte for byte', async () => {
    await outside.listen(
      createServer((socket) => socket.pipe(socket)),
      8720,
    );
    const request = 'GET / HTTP/1.1\r\nHOST:   shop\r\nConnection: x\r\nx-lanemesh-hop: 1\r\n\r\n';
    const client = wire(await caller.connect(8720, outside.ipv4)).send(request);
    expect(await client.until('\r\n\r\n')).toBe(request);
  });
});

describe('what stays closed', () => {
  test('a closed port, and one bound to loopback, refuse connections from outside', async () => {
    await base.listen(greeter(), 6100, '127.0.0.1');
    await expect(outside.connect(6100, base.ipv4)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    await expect(outside.connect(6101, base.ipv4)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    await expect(outside.connect(15001, base.ipv4)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    expect(await wire(await base.connect(6100, '127.0.0.1')).until('\n')).toBe('220 hello\r\n');
  });

  /** Gives the error's code, whether it came before the test had the socket or after. */
  const outcome = async (connecting) => {
    try {
      const client = wire(await connecting).send('GET / HTTP/1.1\r\nhost: x\r\n\r\n');
      await client.closed;
      return client.received || client.error?.code;
    } catch (error) {
      return error.code;
    }
  };

  test('a destination that refuses resets the caller', async () => {
    expect(await outcome(caller.connect(6102, outside.ipv4))).toMatch(/^(ECONNRESET|EPIPE)$/);
  });

  test("the sidecar's own ports lead nowhere", async () => {
    for (const host of [gray.ipv4, gray.ipv6]) {
      expect(await outcome(outside.connect(15006, host))).toMatch(/^(ECONNRESET|EPIPE)$/);
      for (const port of [15001, 15006])
        expect(await outcome(gray.connect(port, host))).toMatch(/^(ECONNRESET|EPIPE)$/);
    }
    expect(await get(gray, '127.0.0.1', 15001, {}, 'http://127.0.0.1:15001/')).toMatchObject({ status: 502 });
  });

  test('a sidecar with the wrong ids says so, and does not loop when the rules change under it', async () => {
    const pod = await makePod(await network.addHost(), 'wrong');
    await pod.run(process.execPath, [lanemeshBin, 'capture', '--proxy-uid', '5', '--proxy-gid', '1337']);
    await outside.listen(greeter(), 6103);
    expect(await outcome(pod.connect(6103, outside.ipv4))).toMatch(/^(ECONNRESET|EPIPE)$/);
    await pod.sidecar.printed(/own connections are captured/);
    const open = async () => metricSum((await send(pod.admin, '/metrics')).text, 'lanemesh_connections');
    await expect.poll(open).toBe(0);
    await pod.sidecar.stop();
    const again = startCapturingSidecar(pod, ['--service', 'wrong', '--store', mesh.url]);
    expect(await again.exited).toBe(1);
    expect(again.output).toContain('uid 0 and gid 1337, which must be the --proxy-uid and --proxy-gid');
  });
});

describe('the rules', () => {
  test('excluded ports and addresses bypass the sidecar', async () => {
    await base.listen(named('direct'), 9090);
    expect(await get(outside, base.ipv4, 9090)).toMatchObject({ from: `::ffff:${outside.ipv4}` });
    // Only a connection that skips the sidecar can be refused.
    const excluded = [
      [7005, outside.ipv4],
      [6104, network.ipv4],
      [6104, network.ipv6],
    ];
    for (const [port, host] of excluded) {
      await expect(caller.connect(port, host)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
    }
  });

  test.each(['nft', 'legacy'])('are installed once and removed whole, with iptables-%s', async (backend) => {
    const host = await network.addHost();
    const saved = async () => {
      const both = [await host.run(`iptables-${backend}-save`), await host.run(`ip6tables-${backend}-save`)];
      return both.join('').match(/^(-A|:LANEMESH)[^[\n]*/gm);
    };
    await host.run(`iptables-${backend}`, ['-t', 'nat', '-A', 'OUTPUT', '-p', 'udp', '-j', 'ACCEPT']);
    const before = await saved();
    await installCapture(host, ['--iptables', backend]);
    const first = await saved();
    expect(first.filter((rule) => rule.includes('REDIRECT'))).toHaveLength(4);
    await installCapture(host, ['--exclude-outbound-ports', '5432']);
    expect((await saved()).join()).toContain('5432');
    await installCapture(host);
    expect(await saved()).toEqual(first);
    await installCapture(host, ['--remove']);
    expect(await saved()).toEqual(before);
    expect(await installCapture(host, ['--remove'])).toContain('no rules to remove');
  });

  test('without privileges the command says what it needs', async () => {
    const host = await network.addHost();
    const unprivileged = ['--bounding-set', '-net_admin,-net_raw', process.execPath, lanemeshBin, 'capture'];
    await expect(host.run('setpriv', unprivileged)).rejects.toThrow('NET_ADMIN');
  });

  test('a pod with IPv6 turned off works', async () => {
    const host = await network.addHost();
    await host.run('sh', ['-c', 'echo 1 > /proc/sys/net/ipv6/conf/all/disable_ipv6']);
    await makePod(host, 'four');
    expect(await get(host, base.ipv4, 8080, GRAY)).toMatchObject({ name: 'gray' });
  });
});

describe("a probe's alias port", () => {
  const probe = (type, port, alias) => ({ type, port, alias, path: '/alive', headers: [], timeoutSeconds: 60 });
  const probes = { http: probe('http', 8080, 15100), tcp: probe('tcp', 6200, 15101), tls: probe('https', 6201, 15102) };
  const connects = (from, port) =>
    from.connect(port, pod.ipv4).then(
      (socket) => Boolean(socket.destroy()),
      () => false,
    );
  let pod;
  beforeAll(async () => {
    pod = await network.addHost();
    await pod.listen(named('probed'), 8080);
    await makePod(pod, 'probed', {
      app: 8080,
      flags: ['--probes', JSON.stringify(probes)],
      rules: ['--probe-ports', '15100=8080,15101=6200,15102=6201', '--probe-sources', outside.ipv4],
    });
  });

  test("tells other hosts the probe's result and nothing more", async () => {
    const socket = await caller.connect(15100, pod.ipv4);
    const answer = await send(15100, '/private', { agent: undefined, createConnection: () => socket });
    expect(answer).toMatchObject({ status: 200, text: '' });

    await pod.listen(greeter(), 6201);
    expect(await wire(await caller.connect(15102, pod.ipv4)).until('\n')).toBe('220 hello\r\n');

    const stranger = await network.addHost();
    expect(await connects(stranger, 15101)).toBe(false);
    const server = greeter();
    await pod.listen(server, 6200);
    await expect.poll(() => connects(stranger, 15101)).toBe(true);
    server.close();
    await expect.poll(() => connects(stranger, 15101)).toBe(false);
  });

  test('leads the gateway and the listed sources to the application, with no sidecar', async () => {
    await pod.sidecar.stop('SIGKILL');
    expect(await get(network, pod.ipv4, 15100)).toMatchObject({ name: 'probed', from: `::ffff:${network.ipv4}` });
    expect(await get(network, pod.ipv6, 15100)).toMatchObject({ name: 'probed', from: network.ipv6 });
    expect(await get(outside, pod.ipv4, 15100)).toMatchObject({ name: 'probed' });
    expect(await connects(network, 15101)).toBe(false);
    // The application's own port stays behind the sidecar, for the node too.
    expect(await connects(network, 8080)).toBe(false);
    expect(await connects(await network.addHost(), 15100)).toBe(false);
  });
});

test('a stopping sidecar carries both directions until the application has gone', async () => {
  const pod = await makePod(await network.addHost(), 'database', { flags: ['--drain-timeout', '10m'] });
  const database = createServer((socket) => socket.end('still here'));
  await pod.listen(database, 5432);
  pod.sidecar.child.kill('SIGTERM');
  await pod.sidecar.printed(/draining/);
  // A sidecar that has no application to wait for measures how long the first would have stayed.
  const idle = await makePod(await network.addHost(), 'idle');
  expect(await idle.sidecar.stop('SIGTERM')).toBe(0);

  expect(await text(await outside.connect(5432, pod.ipv4))).toBe('still here');
  expect(await get(pod, base.ipv4, 8080, GRAY)).toMatchObject({ name: 'gray' });
  database.close();
  expect(await pod.sidecar.exited).toBe(0);
});
