import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { createServer as createTlsServer } from 'node:tls';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { log, logLevels, messageOf } from '../../core/log.js';
import { UserError } from '../../core/user-error.js';
import { freePort } from '../../scripts/servers/loopback.js';
import { startNacos } from '../../scripts/servers/nacos.js';
import { runProgram } from '../../scripts/servers/program.js';
import { inNewGroups, nacosClient, withOptions } from '../support/nacos.js';
import { Scope } from '../support/processes.js';
import { instance, lane, Seen, storesIn } from '../support/store-contract.js';

const login = { username: 'mesh', password: 'p@ss/w&rd-hunter2' };
const user = `${login.username}:${encodeURIComponent(login.password)}`;
const TOKEN_SECONDS = 4;

const scope = new Scope();
const { open, watch } = storesIn(scope);
let nacos, logged;

beforeAll(async () => {
  nacos = await startNacos({ login, env: { RNACOS_API_LOGIN_TIMEOUT: String(TOKEN_SECONDS) } });
});
afterAll(() => nacos?.stop());
beforeEach(() => {
  logged = '';
  const keep = (message, fields = {}) => (logged += `${message} ${Object.values(fields).map(messageOf).join(' ')}\n`);
  for (const level of logLevels) vi.spyOn(log, level).mockImplementation(keep);
});
afterEach(async () => {
  await scope.close();
  vi.restoreAllMocks();
  expect(logged).not.toContain('hunter2');
});

/** Another address of the server, with both its ports. It can be cut, and can speak TLS. */
async function frontDoor(tls = undefined) {
  const [port, target] = [await freePort([1000]), Number(nacos.address.split(':')[1])];
  const door = { address: `127.0.0.1:${port}`, open: true, sockets: new Set(), requests: '' };
  door.cut = () => ((door.open = false), door.sockets.forEach((socket) => socket.destroy()));
  for (const offset of [0, 1000]) {
    const relay = (near) => {
      if (!door.open) return near.destroy();
      const far = connect(target + offset, '127.0.0.1');
      door.sockets.add(near.on('close', () => (door.sockets.delete(near), far.destroy())));
      near.on('data', (data) => (door.requests += data));
      near
        .on('error', () => undefined)
        .pipe(far.on('error', () => near.destroy()))
        .pipe(near);
    };
    const server = tls ? createTlsServer({ ...tls, ALPNProtocols: ['h2'] }, relay) : createServer(relay);
    await scope.listen(server, port + offset);
  }
  return door;
}

async function certificate() {
  const folder = scope.folder();
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const fixed = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test';
  const names = ['-addext', 'subjectAltName=IP:127.0.0.1'];
  await runProgram('openssl', [...fixed.split(' '), ...names, '-out', cert, '-keyout', key]);
  return { cert, key };
}

describe.each(['nacos', 'nacos+http'])('%s://', (scheme) => {
  const urlOf = (address = nacos.address, who = `${user}@`) => `${scheme}://${who}${address}`;

  test('logs in, keeps the password out of URLs, and renews its token', async () => {
    const door = await frontDoor();
    const url = inNewGroups(urlOf(door.address));
    const seen = await watch(url);
    await expect.poll(() => door.requests.match(/POST \S+\/login/g).length).toBeGreaterThan(2);
    await seen.store.register(instance());
    await seen.store.update('resources', () => [lane('gray')]);
    await expect.poll(() => [seen.of('web'), seen.documents.resources]).toEqual([[instance()], [lane('gray')]]);
    expect(door.requests.match(/^(?:GET|POST|PUT|DELETE) .*/gm).join()).not.toContain('hunter2');
  });

  test.each([
    ['mesh:not-hunter2@', 'refused the login of "mesh"'],
    ['', 'wants a username and password'],
  ])('explains the login %j', async (who, message) => {
    const store = await open(urlOf(nacos.address, who));
    await store.register(instance());
    const error = await store.read('resources').catch((error) => error);
    expect(error).toBeInstanceOf(UserError);
    expect(error.message).toContain(message);
    expect(error.message).not.toContain('hunter2');
    expect(logged).toContain(message);
  });

  test('hears of a new service without waiting for the list of names', async () => {
    const url = inNewGroups(urlOf());
    const { session } = await nacosClient(scope, url);
    vi.spyOn(Object.getPrototypeOf(session), 'list').mockResolvedValue([]);
    const seen = await watch(url);
    await (await open(url)).register(instance());
    await expect.poll(() => seen.of('web')).toEqual([instance()]);
  });

  test('keeps Nacos namespaces apart', async () => {
    const url = inNewGroups(urlOf());
    const [seen, outside] = [await watch(withOptions(url, { namespace: 'staging' })), await open(url)];
    await seen.store.register(instance());
    await seen.store.update('resources', () => [lane('gray')]);
    await expect.poll(() => [seen.of('web'), seen.documents.resources]).toEqual([[instance()], [lane('gray')]]);
    expect([await outside.instances(), await outside.read('resources')]).toEqual([[], []]);
  });

  test('speaks TLS with a client certificate, and refuses a server that it does not trust', async () => {
    const [server, client] = [await certificate(), await certificate()];
    const [cert, key, ca] = [server.cert, server.key, client.cert].map((file) => readFileSync(file));
    const door = await frontDoor({ cert, key, ca, requestCert: true });
    const url = withOptions(inNewGroups(urlOf(door.address)), { tls: true, ...client });

    await expect((await open(url)).read('resources')).rejects.toThrow(/self.signed certificate/);
    expect(door.requests).toBe('');
    const seen = await watch(withOptions(url, { ca: server.cert }));
    await seen.store.register(instance());
    await expect.poll(() => seen.of('web')).toEqual([instance()]);
  });

  test('moves to another server, and takes its registrations, subscriptions and listeners along', async () => {
    const doors = [await frontDoor(), await frontDoor()];
    const direct = inNewGroups(urlOf());
    const servers = [`127.0.0.1:${await freePort([1000])}`, ...doors.map(({ address }) => address)];
    const [moving, other] = [await watch(direct.replace(nacos.address, servers.join())), await watch(direct)];
    const gray = instance({ tag: 'gray' });
    await moving.store.register(gray);
    await expect.poll(() => other.of('web')).toEqual([gray]);

    const [used, spare] = doors[0].requests ? doors : doors.toReversed();
    used.cut();
    await expect.poll(() => spare.requests).toContain('web.default');
    const base = instance({ port: 9090 });
    await other.store.register(base);
    await other.store.update('resources', () => [lane('gray')]);
    for (const seen of [moving, other]) {
      await expect.poll(() => [seen.of('web'), seen.documents.resources]).toEqual([[gray, base], [lane('gray')]]);
    }
  });

  test('waits for a server that is away at first', async () => {
    const door = await frontDoor();
    door.cut();
    const [store, seen] = [await open(inNewGroups(urlOf(door.address))), new Seen()];
    const watching = store.watch(seen);
    await store.register(instance());
    await expect(store.instances()).rejects.toThrow(`cannot use the store ${scheme}://${door.address}: `);
    expect([store.connected, seen.documents]).toEqual([false, {}]);
    door.open = true;
    await watching;
    await expect.poll(() => seen.of('web')).toEqual([instance()]);
  });

  test('holds an instance that has not returned after a restart, but not one that returned and left', async () => {
    const door = await frontDoor();
    const url = withOptions(inNewGroups(urlOf()), { settle: 600 });
    const [seen, prompt, late] = [
      await watch(url),
      await open(url),
      await open(url.replace(nacos.address, door.address)),
    ];
    const [base, gray, marker] = [instance({ port: 1 }), instance({ port: 2, tag: 'gray' }), instance({ port: 3 })];
    const registration = await prompt.register(base);
    await late.register(gray);
    await expect.poll(() => seen.of('web')).toEqual([base, gray]);

    await nacos.kill();
    door.cut();
    await nacos.restart();
    await prompt.register(marker);
    await expect.poll(() => seen.of('web')).toEqual([base, gray, marker]);
    expect(await prompt.instances()).not.toContainEqual(gray);
    await registration.deregister();
    await expect.poll(() => seen.of('web')).toEqual([gray, marker]);
  });

  test('notices a server that has stopped answering, and carries on when it resumes', async () => {
    const seen = await watch(inNewGroups(urlOf()));
    nacos.signal('SIGSTOP');
    try {
      await expect.poll(() => seen.store.connected, { timeout: 120_000 }).toBe(false);
    } finally {
      nacos.signal('SIGCONT');
    }
    await seen.store.register(instance());
    await expect.poll(() => seen.of('web')).toEqual([instance()]);
  });
});

test('heartbeats over HTTP leave an instance as it was registered', async () => {
  const door = await frontDoor();
  const store = await open(inNewGroups(`nacos+http://${user}@${door.address}`));
  const gray = instance({ tag: 'gray', weight: 3 });
  await store.register(gray);
  await expect.poll(() => door.requests.match(/PUT \S+\/beat/g)?.length).toBeGreaterThan(2);
  expect(await store.instances()).toEqual([gray]);
});

// Only over gRPC does an instance go with its connection.
test('holds a sidecar that lost its connection while the server stalled, but not one that left in order', async () => {
  const door = await frontDoor();
  const url = withOptions(inNewGroups(`nacos://${user}@${nacos.address}`), { settle: 600 });
  const [seen, prompt, late] = [
    await watch(url),
    await open(url),
    await open(url.replace(nacos.address, door.address)),
  ];
  const [leaving, lost] = [1, 2].map((port) => instance({ port, sidecar: { id: `s${port}`, service: 'web' } }));
  await prompt.reserve(leaving);
  const registration = await prompt.register(leaving);
  await late.register(lost);
  const ports = () => seen.of('web')?.map(({ port }) => port);
  await expect.poll(ports).toEqual([1, 2]);

  nacos.signal('SIGSTOP');
  // A stall is a call that waits for three seconds.
  const stalled = Promise.all([seen.store.instances(), sleep(3500).then(() => nacos.signal('SIGCONT'))]);
  door.cut();
  await stalled;
  await expect.poll(() => prompt.instances()).toHaveLength(1);
  await registration.deregister();
  await expect.poll(() => seen.of('web')).toContainEqual({ ...leaving, healthy: false, reserved: true });
  await prompt.close();
  await expect.poll(ports).toEqual([2]);
});
