import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { IMAGE } from '../../injector/plan.js';
import { cached } from '../../scripts/servers/cache.js';
import { prepareContainer } from '../servers/kubernetes-container.js';
import { createNetwork } from '../../scripts/servers/network.js';
import { runProgram } from '../../scripts/servers/program.js';
import { springJars } from '../../scripts/servers/spring.js';
import { root, Scope } from '../support/processes.js';

const scope = new Scope();
const dockerfile = readFileSync(join(root, 'deploy/Dockerfile'), 'utf8');
let image;
let host;

/** The Node release that the Dockerfile names, as npm publishes it. */
async function nodeOfImage() {
  const [, major] = /^FROM node:(\d+)/m.exec(dockerfile);
  const folder = await cached('node', major, async ({ output, run }) => {
    const packed = await run('npm', ['pack', '--json', '--ignore-scripts', `node-linux-${process.arch}@${major}`]);
    await run('tar', [
      '-xzf',
      JSON.parse(packed).at(-1).filename,
      '-C',
      output,
      '--strip-components=2',
      'package/bin/node',
    ]);
  });
  return join(folder, 'node');
}

/** Follows the Dockerfile with a folder for each stage. apt is the one step left out: this machine has iptables. */
async function build(node) {
  const ignored = readFileSync(join(root, '.dockerignore'), 'utf8').split('\n');
  const stages = {};
  const built = { env: {} };
  let stage, folder, workdir;
  for (const [, instruction, rest] of dockerfile.replaceAll('\\\n', '').matchAll(/^([A-Z]+) (.*)/gm)) {
    const words = rest.split(/\s+/).filter((word) => !word.startsWith('--'));
    const option = (name) => new RegExp(`--${name}=(\\S+)`).exec(rest)?.[1];
    const target = () => join(stage, resolve(workdir, words.at(-1)));
    if (instruction === 'FROM') stage = stages[words[2]] = scope.folder();
    else if (instruction === 'WORKDIR') mkdirSync((folder = join(stage, (workdir = rest))), { recursive: true });
    else if (instruction === 'USER') built.user = parseInt(rest);
    else if (instruction === 'ENTRYPOINT') built.entrypoint = JSON.parse(rest);
    else if (instruction === 'ENV')
      built.env.PATH = rest.replace('PATH=', '').replace('$PATH', '/opt/node:/usr/sbin:/usr/bin');
    else if (instruction === 'RUN') {
      const env = { PATH: `${join(node, '..')}:${process.env.PATH}`, NODE_ENV: '', npm_config_prefer_offline: 'true' };
      if (!rest.startsWith('apt-get')) await runProgram('sh', ['-c', rest], { cwd: folder, env });
    } else if (instruction === 'ADD') {
      // Maven has fetched the same file.
      const { agent } = await springJars();
      expect(option('checksum')).toBe(`sha256:${createHash('sha256').update(readFileSync(agent)).digest('hex')}`);
      cpSync(agent, target());
    } else {
      expect(instruction).toBe('COPY');
      const context = option('from') ? stages[option('from')] : root;
      const sources =
        words[0] === '.' ? readdirSync(root).filter((name) => !ignored.includes(name)) : words.slice(0, -1);
      for (const source of sources) {
        const to = words.at(-1).endsWith('/') ? join(target(), basename(source)) : target();
        cpSync(join(context, source), to, { recursive: true, verbatimSymlinks: true });
      }
    }
  }
  return { ...built, files: { [workdir]: folder, '/opt/node/node': node } };
}

async function start(container) {
  const securityContext = {
    readOnlyRootFilesystem: true,
    capabilities: { drop: ['ALL'] },
    ...container.securityContext,
  };
  const sandbox = { pod: { spec: {} }, host, folder: scope.folder(), volumes: { data: scope.folder() } };
  await runProgram('chmod', ['777', sandbox.volumes.data]);
  const volumeMounts = [{ name: 'data', mountPath: '/data' }];
  return (await prepareContainer({ name: 'c', volumeMounts, ...container, securityContext }, image, sandbox))();
}

async function outputOf(container) {
  const program = await start(container);
  expect(await program.exited, program.output).toBe(0);
  return program.stdout;
}

beforeAll(async () => {
  image = await build(await nodeOfImage());
  const network = await createNetwork();
  scope.defer(network.close);
  host = await network.addHost();
});
afterAll(scope.close);

test("the image has the injector's paths, and no build tools", async () => {
  expect(image.entrypoint).toEqual(IMAGE.command);
  expect(await outputOf({ command: ['ls', IMAGE.agents] })).toBe('opentelemetry-javaagent.jar\nregister.mjs\n');
  expect(existsSync(join(image.files['/opt/lanemesh'], 'node_modules/typescript'))).toBe(false);
});

test("its version is the chart's, and its commands load without the development packages", async () => {
  const version = (await outputOf({ command: ['lanemesh', 'version'] })).trim();
  expect(readFileSync(join(root, 'deploy/chart/Chart.yaml'), 'utf8')).toContain(`appVersion: ${version}\n`);
  for (const name of ['controller', 'gateway', 'inject'])
    expect(await outputOf({ args: [name, '--help'] })).toContain('Usage');
});

test('it installs the capture rules, and its sidecar starts behind them', async () => {
  await outputOf({
    args: ['capture'],
    securityContext: { runAsUser: 0, capabilities: { drop: ['ALL'], add: ['NET_ADMIN', 'NET_RAW'] } },
  });
  const sidecar = await start({
    args: ['sidecar', '--capture', '--service=a', `--advertise=${host.ipv4}`, '--store=dir:/data'],
  });
  await outputOf({ args: ['pod-hook', 'await-start', '--timeout=2m'] });
  expect(await sidecar.stop('SIGTERM')).toBe(0);
});
