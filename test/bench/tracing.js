// What tracing costs a sidecar: CPU for each inbound request, and private memory. Needs Linux and wrk, and a built dist/.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { freePort } from '../servers/loopback.js';
import { lanemeshBin } from '../servers/pod.js';
import { runProgram, scratchFolder, startProgram } from '../servers/program.js';

const ROUNDS = 7;
const WARM_UP_REQUESTS = Number(process.argv[2] ?? 150_000);
const TICK_MICROSECONDS = 10_000;

/** The application, and the collector too. */
const server = createServer((request, response) => request.resume().on('end', () => response.end()));
await once(server.listen(0, '127.0.0.1'), 'listening');
const address = `127.0.0.1:${server.address().port}`;

async function sidecar(name, env) {
  const ports = ['--inbound', '--outbound', '--admin'].flatMap((flag) => [flag, '127.0.0.1:0']);
  const flags = ['--service', 'bench', '--app', address, '--store', `dir:${scratchFolder('bench').folder}`, ...ports];
  const program = startProgram(process.execPath, [lanemeshBin, 'sidecar', ...flags], { env });
  const [, inbound] = await program.printed(/"inbound":"([^"]+)"/);
  return {
    name,
    inbound,
    served: 0,
    read: (file) => readFileSync(join('/proc', String(program.child.pid), file), 'utf8'),
  };
}

async function microsecondsEach(proxy) {
  const { inbound, read } = proxy;
  const ticks = () => {
    const [user, system] = read('stat').split(') ')[1].split(' ').slice(11, 13);
    return Number(user) + Number(system);
  };
  const before = ticks();
  const report = await runProgram('wrk', ['-t1', '-c32', '-d5s', `http://${inbound}/`]);
  if (report.includes('Non-2xx')) throw new Error(report);
  const requests = Number(/(\d+) requests in/.exec(report)[1]);
  proxy.served += requests;
  return ((ticks() - before) * TICK_MICROSECONDS) / requests;
}

const megabytes = ({ read }) => Math.round(Number(/RssAnon:\s+(\d+)/.exec(read('status'))[1]) / 1024);
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

const off = await sidecar('off', { OTEL_SDK_DISABLED: 'true' });
const on = await sidecar('1% sampled', {
  OTEL_EXPORTER_OTLP_ENDPOINT: `http://${address}`,
  OTEL_TRACES_SAMPLER: 'parentbased_traceidratio',
  OTEL_TRACES_SAMPLER_ARG: '0.01',
});
// By count, since the code that only sampled requests run is slow to be compiled.
await Promise.all(
  [off, on].map(async (each) => {
    while (each.served < WARM_UP_REQUESTS) await microsecondsEach(each);
  }),
);
// Both are loaded at once, so that whatever else the machine does falls on both.
const rounds = [];
while (rounds.length < ROUNDS) rounds.push(await Promise.all([off, on].map(microsecondsEach)));
[off, on].forEach((each, index) => {
  const cost = median(rounds.map((costs) => costs[index]));
  console.log(`tracing ${each.name}: ${cost.toFixed(1)} µs a request, ${megabytes(each)} MB private`);
});
const ratios = rounds.map(([without, withIt]) => withIt / without);
console.log(`ratio: median ${median(ratios).toFixed(2)} of ${ratios.map((ratio) => ratio.toFixed(2)).join(' ')}`);

const dead = await sidecar('dead', { OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${await freePort()}` });
const sizes = [];
for (let round = 0; round < ROUNDS; round++) sizes.push(await microsecondsEach(dead).then(() => megabytes(dead)));
console.log(`everything sampled, collector dead: ${sizes.join(' ')} MB private, round by round`);
process.exit();
