// Where things run, and what they cost.
import { readdirSync, readFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { runProgram, startProgram } from '../../scripts/servers/program.js';

const cores = availableParallelism();
if (process.platform !== 'linux' || cores < 2) throw new Error('the benchmark needs Linux and two cores');
const PROXY_CORE = String(cores - 1);
const OTHER_CORES = `0-${cores - 2}`;

export const description = `${cpus()[0].model}, ${cores} cores, Node ${process.versions.node}`;

/** The proxy that is being measured has one core to itself. Load and backends share the others. */
export const startOnProxyCore = (command, args, options) =>
  startProgram('taskset', ['-c', PROXY_CORE, command, ...args], options);
export const startBeside = (command, args, options) =>
  startProgram('taskset', ['-c', OTHER_CORES, command, ...args], options);
export const runBeside = (command, args) => runProgram('taskset', ['-c', OTHER_CORES, command, ...args]);

/** User and system time of all threads, in microseconds. */
export function cpuTime({ child: { pid } }) {
  const threads = readdirSync(`/proc/${pid}/task`);
  return (
    threads.reduce((sum, id) => sum + parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, 'utf8')), 0) / 1000
  );
}

/** Resident memory that no file backs, in MB: what one more copy of the process would cost. */
export function privateMemory({ child: { pid } }) {
  return Number(/RssAnon:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) / 1024;
}

export function percentile(values, share) {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(Math.floor(sorted.length * share), sorted.length - 1)];
}

export const median = (values) => percentile(values, 0.5);
