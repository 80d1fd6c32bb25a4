// Starts a mock provider and a gateway, asks the same questions in both lanes, and compares them.
import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { compareLanes, formatTable } from './compare.js';
import { mockProvider } from './provider.js';

const here = (path) => join(import.meta.dirname, path);
const bin = here('../../bin/lanemesh.js');
const questions = [
  'Where is my order?',
  'Send the invoice to ann@example.com',
  'Can I change the size?',
  'Cancel order 1042',
];

const key = randomUUID();
const provider = mockProvider(key);
await once(provider.listen(0, '127.0.0.1'), 'listening');

const folder = mkdtempSync(join(tmpdir(), 'ai-canary-'));
const routes = join(folder, 'routes.yaml');
const store = ['--store', `dir:${join(folder, 'store')}`];
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
writeFileSync(
  routes,
  readFileSync(here('routes.yaml'), 'utf8').replaceAll('127.0.0.1:0', `127.0.0.1:${provider.address().port}`),
);
execFileSync(process.execPath, [bin, 'apply', '-f', here('lanes.yaml'), ...store]);

const flags = [
  '--listen',
  '127.0.0.1:0',
  '--admin',
  '127.0.0.1:0',
  '--routes',
  routes,
  '--drain-delay',
  '0s',
  ...store,
];
const env = { ...process.env, PROVIDER_KEY: key };
const gateway = spawn(process.execPath, [bin, 'gateway', ...flags], { env, stdio: ['ignore', 'inherit', 'pipe'] });
gateway.on('close', (code) => process.exit(code ?? 1));
process.prependListener('exit', () => gateway.kill());
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => gateway.kill());
const { listen, admin } = await new Promise((resolve) => {
  createInterface(gateway.stderr).on('line', (line) => {
    if (line.includes('"message":"listening"')) resolve(JSON.parse(line));
    else if (!line.includes('"level":"info"')) console.error(line);
  });
});

const url = `http://${listen}/v1/chat/completions`;
const bodyOf = (content, stream) => JSON.stringify({ messages: [{ role: 'user', content }], stream });
for (const question of questions) {
  for (const stream of [false, true]) {
    for (const headers of [{}, { canary: 'gray' }]) {
      const response = await fetch(url, { method: 'POST', headers, body: bodyOf(question, stream) });
      const text = await response.text();
      if (!response.ok) throw new Error(`the gateway answered ${response.status}: ${text}`);
    }
  }
}

const metrics = await (await fetch(`http://${admin}/metrics`)).text();
console.log(`The same questions in each lane, on a mock provider. Figures are averages per request.

${formatTable(compareLanes(metrics))}

Try it yourself:

  curl ${url} -d '${bodyOf('Hello')}'
  curl ${url} -d '${bodyOf('Hello')}' -H 'canary: gray'
  curl -s http://${admin}/metrics | grep ai_model

The gateway follows changes to ${routes}. Ctrl-C stops everything.`);
