import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { printTable } from './compare.js';
import { median } from './machine.js';
import { bin } from './product.js';

/** Milliseconds until Node prints `ready` or, without that, exits. */
async function time(args, ready) {
  const start = performance.now();
  const child = spawn(process.execPath, args);
  const exited = once(child, 'exit');
  const printed = new Promise((resolve) =>
    child.stderr.on('data', (data) => ready && data.includes(ready) && resolve(true)),
  );
  if ((await Promise.race([printed, exited])) !== true && ready) throw new Error('the sidecar did not start');
  const elapsed = performance.now() - start;
  child.kill('SIGKILL');
  await exited;
  return elapsed;
}

/** Starts a sidecar on each product's store, in turn with a Node that does nothing. */
export async function compareStarts(products, count) {
  const rounds = [];
  while (rounds.length < count) {
    const times = [await time(['-e', '0'])];
    for (const product of Object.values(products))
      times.push(await time([bin, ...product.sidecarArgs()], '"registered"'));
    rounds.push(times);
  }
  const row = (name, i) => [
    name,
    median(rounds.map((times) => times[i])).toFixed(0),
    median(rounds.map((times) => times[i] / times[0])).toFixed(1),
  ];
  printTable(
    'From start to registered',
    ['Process', 'ms', 'Ratio'],
    ['`node -e 0`', ...Object.keys(products)].map(row),
  );
}
