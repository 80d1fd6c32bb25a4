import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { createNetwork } from '../../scripts/servers/network.js';
import { runProgram, startProgram } from '../../scripts/servers/program.js';

const machineLinks = () => runProgram('ip', ['-brief', 'link']);
let linksBefore, network, a, b;

beforeAll(async () => {
  linksBefore = await machineLinks();
  network = await createNetwork();
  [a, b] = await Promise.all([network.addHost(), network.addHost()]);
});
afterAll(() => network.close());

test.each(['ipv4', 'ipv6'])('hosts reach each other over %s, and a greeting is not lost', async (family) => {
  const port = await b.listen(
    createServer((socket) => socket.end(socket.remoteAddress)),
    0,
    b[family],
  );
  expect(await text(await a.connect(port, b[family]))).toBe(a[family]);
});

test('a refused connection is an error', async () => {
  await expect(a.connect(9, b.ipv4)).rejects.toMatchObject({ code: 'ECONNREFUSED' });
});

test('a port of a host can be reached from the test', async () => {
  await b.listen(
    createHttpServer((_, response) => response.end('inside')),
    80,
  );
  expect(await (await fetch(`http://127.0.0.1:${await b.expose(80)}`)).text()).toBe('inside');
});

test('programs run in their host, and the machine gains no link', async () => {
  expect(await a.run('ip', ['-brief', 'address'])).toContain(`${a.ipv4}/16`);
  expect(await machineLinks()).toBe(linksBefore);
});

test('everything on a network ends when its owner is killed', async () => {
  const owner = startProgram(process.execPath, [
    '--input-type=module',
    '--eval',
    `import { createNetwork } from ${JSON.stringify(join(import.meta.dirname, '../../scripts/servers/network.js'))};
     const host = await (await createNetwork()).addHost();
     console.log('pids', host.pid, await host.run('sh', ['-c', 'sleep 600 >/dev/null 2>&1 & echo $!']));`,
  ]);
  const [, ...pids] = await owner.printed(/pids (\d+) (\d+)\n/);
  const inNamespace = () => pids.map((pid) => existsSync(`/proc/${pid}/ns/net`));
  expect(inNamespace()).toEqual([true, true]);
  owner.child.kill('SIGKILL');
  await once(owner.child, 'exit');
  await expect.poll(inNamespace).toEqual([false, false]);
});
