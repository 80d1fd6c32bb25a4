import { cpSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { expectWorkingDemo } from '../support/demo.js';
import { root, runProcess, Scope } from '../support/processes.js';

// Each way of getting Lanemesh, from a copy of the sources with nothing installed or built.

const scope = new Scope();
const ANY_PORT = ['--listen', '127.0.0.1:0'];
/** Without what the npm that runs these tests has put in the environment. */
const env = Object.fromEntries(
  Object.keys(process.env)
    .filter((name) => /^npm_(?!config_(?:registry|cafile|cache))/.test(name))
    .map((name) => [name, undefined]),
);
let clone;

async function run(cwd, command, ...args) {
  const { code, stdout, stderr } = await runProcess(command, args, {
    cwd,
    env: { ...env, npm_config_prefer_offline: 'true' },
  });
  expect(code, stdout + stderr).toBe(0);
  return stdout;
}

beforeAll(async () => {
  clone = scope.folder();
  for (const file of (await run(root, 'git', 'ls-files', '-z')).split('\0')) {
    if (!file || !existsSync(join(root, file))) continue;
    mkdirSync(dirname(join(clone, file)), { recursive: true });
    cpSync(join(root, file), join(clone, file));
  }
  await run(clone, 'git', 'init');
  await run(clone, 'git', 'add', '.');
  await run(clone, 'git', '-c', 'user.name=test', '-c', 'user.email=test@localhost', 'commit', '-m', 'Copy');
});
afterAll(scope.close);

async function expectInstallWorks(source) {
  const project = scope.folder();
  writeFileSync(join(project, 'package.json'), '{}');
  await run(project, 'npm', 'install', source);
  const demo = scope.start(join(project, 'node_modules/.bin/lanemesh'), ['demo', ...ANY_PORT], { cwd: project });
  await expectWorkingDemo(demo);
  expect(await demo.stop('SIGINT')).toBe(0);
}

test('npm start installs, builds and runs the demo', async () => {
  const demo = scope.start('npm', ['start', '--', ...ANY_PORT], { cwd: clone, env, detached: true });
  try {
    await expectWorkingDemo(demo);
  } finally {
    // To the whole group, as a terminal sends Ctrl-C.
    process.kill(-demo.child.pid, 'SIGINT');
  }
  await demo.exited;
});

test('the demo runs from a packed archive', async () => {
  const folder = scope.folder();
  await run(clone, 'npm', 'run', 'setup');
  const name = (await run(clone, 'npm', 'pack', '--pack-destination', folder)).trim().split('\n').at(-1);
  await expectInstallWorks(join(folder, name));
});

test('the demo runs from a git URL', () => expectInstallWorks(`git+file://${clone}`));
