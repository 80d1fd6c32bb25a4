import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterEach, expect, test } from 'vitest';
import { expectWorkingDemo } from '../support/demo.js';
import { send } from '../support/http.js';
import { chainOf } from '../support/mesh.js';
import { bin, lanemesh, runProcess, Scope } from '../support/processes.js';

const scope = new Scope();
afterEach(scope.close);

async function processes() {
  const { stdout } = await runProcess('ps', ['-A', '-o', 'pid=,ppid=,stat=']);
  const rows = stdout.split('\n').map((line) => line.trim().split(/\s+/));
  return rows
    .filter(([, , state]) => state && !state.startsWith('Z'))
    .map(([pid, parent]) => ({ pid, parent: Number(parent) }));
}

async function startDemo() {
  const cwd = scope.folder();
  const demo = scope.start(process.execPath, [bin, 'demo', '--listen', '127.0.0.1:0'], { cwd });
  const port = await expectWorkingDemo(demo);
  const children = (await processes()).filter(({ parent }) => parent === demo.child.pid).map(({ pid }) => pid);
  const survivors = async () => (await processes()).filter(({ pid }) => children.includes(pid));
  return { cwd, demo, port, children, survivors };
}

test('the demo runs both chains, follows an edited lane, and leaves nothing behind after Ctrl-C', async () => {
  const { cwd, demo, port, children, survivors } = await startDemo();
  // Five services, their sidecars, and the gateway.
  expect(children.length).toBeGreaterThanOrEqual(11);

  const [, file] = await demo.printed(/ apply -f (\S+)$/m);
  writeFileSync(join(cwd, file), readFileSync(join(cwd, file), 'utf8').replace('equals: gray', 'equals: silver'));
  expect(await lanemesh(['apply', '-f', file], { cwd })).toMatchObject({ code: 0 });
  const chainFor = async (canary) => chainOf((await send(port, '/a', { headers: { canary } })).text);
  await expect.poll(() => chainFor('silver')).toBe('Agray B Cgray');
  expect(await chainFor('gray')).toBe('A B C');

  expect(await demo.stop('SIGINT')).toBe(0);
  expect(await survivors()).toEqual([]);
});

test('a demo that is killed leaves nothing behind either', async () => {
  const { demo, survivors } = await startDemo();
  await demo.stop('SIGKILL');
  await expect.poll(survivors, { interval: 200 }).toEqual([]);
});

test('a taken port gets a clear message', async () => {
  const port = await scope.listen(createServer());
  const { code, stderr } = await lanemesh(['demo', '--listen', `127.0.0.1:${port}`], { cwd: scope.folder() });
  expect(code).toBe(1);
  expect(stderr).toContain(
    `cannot listen on 127.0.0.1:${port}: the port is already in use. Choose another with --listen`,
  );
  expect(stderr).not.toContain('    at ');
});

test.each([
  [['--outbound', '0.0.0.0:0'], '--outbound must be a loopback address'],
  [['--inbound', '127.0.0.1:7'], 'would forward to itself'],
  [['--tag', 'a b'], '"a b" is not a tag'],
])('a sidecar refuses %j', async (flags, message) => {
  const args = ['sidecar', '--service', 's', '--app', '127.0.0.1:7', '--inbound', '127.0.0.1:0', ...flags];
  expect(await lanemesh(args, { cwd: scope.folder() })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(message),
  });
});
