// Load generators. Each gives the number of requests that succeeded, and latencies in microseconds.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { requireTool } from '../../scripts/servers/program.js';
import { percentile, runBeside } from './machine.js';

/** Every proxy gets the same fields: the header that an entry matches, and the baggage that a sidecar reads. */
export const GRAY = { canary: 'gray', baggage: 'alicloud.service.tag=gray' };
const USUAL = { 'User-Agent': 'bench/1.0', Accept: '*/*' };
const TRACEPARENT = '00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-00';

export function ask({ port, headers: own }, headers = {}, path = '/') {
  return new Promise((resolve, reject) => {
    const options = { host: '127.0.0.1', port, path, agent: false, headers: { host: 'app', ...own, ...headers } };
    get(options, (response) => resolve(text(response))).on('error', reject);
  });
}

const fieldLines = (headers) =>
  Object.entries(headers)
    .map(([name, value]) => `${name}: ${value}\r\n`)
    .join('');

/** As fast as the proxy goes. Half the requests are gray, each has a trace of its own, and one trace in 100 is sampled. */
export function closedLoop(folder, { path = '/', connections = 32, uploadBytes = 0 } = {}) {
  const [method, length] = uploadBytes ? ['POST', { 'Content-Length': uploadBytes }] : ['GET', {}];
  return async ({ port, headers }, seconds) => {
    const head = (lane) =>
      JSON.stringify(
        `${method} ${path} HTTP/1.1\r\n${fieldLines({ Host: 'app', ...USUAL, ...length, ...headers, ...lane })}`,
      );
    const script = join(folder, 'load.lua');
    writeFileSync(
      script,
      `local heads, n, run = { ${head({})}, ${head(GRAY)} }, 0, os.time()
       local body = string.rep("x", ${uploadBytes})
       function request()
         n = n + 1
         local flags = n % 100 == 0 and 1 or 0
         return string.format("%straceparent: 00-4bf92f3577b34da6%08x%08x-00f067aa0ba902b7-0%d\\r\\n\\r\\n", heads[n % 2 + 1], run, n, flags) .. body
       end
       function done(all, latency)
         local e = all.errors
         print(string.format("RESULT %d %d %d %d", all.requests, e.connect + e.read + e.write + e.status, latency:percentile(50), latency:percentile(99)))
       end`,
    );
    const args = ['-t1', `-c${connections}`, `-d${seconds}s`, '-s', script, `http://127.0.0.1:${port}/`];
    const output = await runBeside(requireTool('wrk', 'wrk'), args);
    const [requests, errors, p50, p99] = /RESULT (.*)/.exec(output)[1].split(' ').map(Number);
    if (errors > 0 || requests === 0) throw new Error(`${errors} of ${requests} requests failed`);
    return { requests, p50, p99 };
  };
}

async function h2load(folder, url, headers, args) {
  const log = join(folder, 'h2load.log');
  rmSync(log, { force: true });
  const fields = Object.entries({ ':authority': 'app', ...GRAY, traceparent: TRACEPARENT, ...headers }).flatMap(
    ([name, value]) => ['-H', `${name}: ${value}`],
  );
  await runBeside(requireTool('h2load', 'nghttp2-client'), [...args, ...fields, `--log-file=${log}`, url]);
  const rows = readFileSync(log, 'utf8')
    .trim()
    .split('\n')
    .map((row) => row.split('\t').map(Number));
  const failed = rows.filter(([, status]) => status !== 200).length;
  if (failed > 0) throw new Error(`${failed} of ${rows.length} requests failed`);
  return rows.map(([, , microseconds]) => microseconds);
}

const summary = (requests, latencies) => ({
  requests,
  p50: percentile(latencies, 0.5),
  p99: percentile(latencies, 0.99),
});

/** 1,000 gray requests a second: twenty connections, opened a millisecond apart, of fifty a second each. */
export function fixedRate(folder) {
  return async ({ port, headers }, seconds) => {
    const pace = ['--h1', '-c20', '-r1', '--rate-period=1ms', '--rps=50', `-n${seconds * 1000}`];
    const latencies = await h2load(folder, `http://127.0.0.1:${port}/`, headers, pace);
    // The first requests also pay for their connections.
    return summary(latencies.length, latencies.slice(100));
  };
}

/** Unary calls with a 32-byte message: four connections of eight streams. */
export function unaryGrpc(folder) {
  const message = join(folder, 'message');
  writeFileSync(message, Buffer.concat([Buffer.from([0, 0, 0, 0, 32, 0x0a, 30]), Buffer.alloc(30, 'x')]));
  return async ({ port }, seconds) => {
    const headers = { 'content-type': 'application/grpc', te: 'trailers' };
    const latencies = await h2load(folder, `http://127.0.0.1:${port}/bench.Echo/Say`, headers, [
      '-c4',
      '-m8',
      `-D${seconds}`,
      '-d',
      message,
    ]);
    return summary(latencies.length, latencies);
  };
}
