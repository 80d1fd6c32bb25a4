// Runs the back end of `lanemesh demo`, and adds a web server with its sidecar. --listen is the gateway's address.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const { listen } = parseArgs({ options: { listen: { type: 'string', default: '127.0.0.1:8080' } } }).values;
const folderOf = (name) => dirname(fileURLToPath(import.meta.resolve(name)));
const scriptsIn = (folder, prefix) =>
  readdirSync(folder)
    .filter((name) => name.endsWith('.js'))
    .map((name) => [prefix + name, join(folder, name)]);

const web = join(import.meta.dirname, 'web');
const files = new Map([
  ['/', join(web, 'index.html')],
  ...scriptsIn(web, '/'),
  ...scriptsIn(folderOf('lanemesh/sdk/browser'), '/sdk/'),
]);
const server = createServer((request, response) => {
  const file = files.get(request.url.split('?')[0]);
  if (!file) return response.writeHead(404).end();
  response.setHeader('content-type', file.endsWith('.js') ? 'text/javascript' : 'text/html');
  response.end(readFileSync(file));
});
await once(server.listen(0, '127.0.0.1'), 'listening');

const dir = mkdtempSync(join(tmpdir(), 'lanemesh-frontend-'));
const routes = join(dir, 'routes.yaml');
copyFileSync(join(import.meta.dirname, 'routes.yaml'), routes);

const children = [];
let stopping;
function stop(code) {
  const ended = ({ child, closed }) => (child.kill(), closed);
  stopping ??= Promise.all(children.map(ended)).then(() => {
    rmSync(dir, { recursive: true, force: true });
    process.exit(code);
  });
}
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stop(0));

function lanemesh(...args) {
  const bin = join(folderOf('lanemesh/package.json'), 'bin/lanemesh.js');
  const child = spawn(process.execPath, [bin, ...args], { stdio: ['ignore', 'pipe', 'inherit'] });
  children.push({ child, closed: once(child, 'close').then(([code]) => stop(code ?? 1)) });
  return child;
}

let url;
for await (const line of createInterface({ input: lanemesh('demo', '--listen', listen, '--dir', dir).stdout })) {
  const [, address] = /curl (\S+)\/a$/.exec(line) ?? [];
  url = address && `http://${address}/`;
  if (url) break;
}
if (url && !stopping) {
  const ports = ['inbound', 'outbound', 'admin'].flatMap((name) => [`--${name}`, '127.0.0.1:0']);
  const app = `127.0.0.1:${server.address().port}`;
  const settings = ['--store', `dir:${dir}`, '--drain-timeout', '0s', '--log-level', 'warn'];
  lanemesh('sidecar', '--service', 'web', '--app', app, ...ports, ...settings);
  while (!(await fetch(url, { method: 'HEAD' }).catch(() => undefined))?.ok) await sleep(200);
  console.log(
    `\nOpen ${url} and log in as each user. Edit ${routes} to change who gets what.\nCtrl-C stops everything.`,
  );
}
