import { spawn } from 'node:child_process';
import { accessSync, constants, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const KEPT_OUTPUT = 1_000_000;
const START_LIMIT_MS = 300_000;
const STOP_LIMIT_MS = 10_000;

const atExit = new Set();
process.on('exit', () => [...atExit].reverse().forEach((undo) => undo()));

function findTool(name) {
  const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/sbin', '/sbin'];
  return (name.includes('/') ? [name] : folders.map((folder) => join(folder, name))).find((path) => {
    try {
      accessSync(path, constants.X_OK);
      return true;
    } catch {
      return false;
    }
  });
}

/** The path of a program. `source` says where to get it. */
export function requireTool(name, source) {
  const path = findTool(name);
  if (!path) throw new Error(`${name} is not installed${source ? `: install ${source}` : ''}`);
  return path;
}

/** A new folder, and the function that removes it. It goes at exit anyway. */
export function scratchFolder(name, parent = tmpdir()) {
  const folder = mkdtempSync(join(parent, `lanemesh-${name}-`));
  const remove = () => {
    atExit.delete(remove);
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  };
  atExit.add(remove);
  return { folder, remove };
}

/** Starts a program that does not outlive this process, and keeps the end of what it prints. */
export function startProgram(command, args = [], { env = {}, ...options } = {}) {
  // An exit handler does not run after a signal, so on Linux the kernel is asked to do the killing.
  const setpriv = findTool('setpriv');
  const line = [...(setpriv ? [setpriv, '--pdeathsig', 'KILL', '--'] : []), requireTool(command), ...args];
  const child = spawn(line[0], line.slice(1), {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
    ...options,
  });
  const kill = () => child.kill('SIGKILL');
  atExit.add(kill);

  const program = {
    child,
    stdout: '',
    /** Both streams together. */
    output: '',
    running: true,
    /** Resolves to the exit code, or to the signal's name. */
    exited: new Promise((resolve) => {
      child.on('error', (error) => (program.output += `${error.message}\n`));
      // A grandchild may hold the pipes open for ever.
      child.on('exit', (code, signal) => setTimeout(resolve, 2000, code ?? signal).unref());
      child.on('close', (code, signal) => resolve(code ?? signal));
    }).finally(() => {
      program.running = false;
      atExit.delete(kill);
    }),
    /** Resolves to the first truthy result of `check`, which may throw meanwhile. Stops the program on giving up. */
    async until(check) {
      const deadline = Date.now() + START_LIMIT_MS;
      let failure = '';
      while (program.running && Date.now() < deadline) {
        try {
          const result = await check();
          if (result) return result;
        } catch (error) {
          failure = ` (${error.message}${error.cause ? `: ${error.cause.message}` : ''})`;
        }
        await sleep(100);
      }
      const verdict = program.running ? 'did not become ready' : 'ended before it was ready';
      await program.stop();
      throw new Error(`${[command, ...args].join(' ')} ${verdict}${failure}:\n${program.output.slice(-4000)}`);
    },
    /** Resolves to the first match in the output. */
    printed: (pattern) => program.until(() => pattern.exec(program.output)),
    stop(signal = 'SIGKILL') {
      child.kill(signal);
      const timer = setTimeout(kill, STOP_LIMIT_MS);
      return program.exited.finally(() => clearTimeout(timer));
    },
  };
  child.stdout?.setEncoding('utf8').on('data', (text) => (program.stdout = (program.stdout + text).slice(-16_000_000)));
  for (const stream of [child.stdout, child.stderr]) {
    stream?.setEncoding('utf8').on('data', (text) => (program.output = (program.output + text).slice(-KEPT_OUTPUT)));
  }
  return program;
}

/** Runs a program to its end, and resolves to its standard output. Rejects unless it succeeds. */
export async function runProgram(command, args = [], { input, onOutput, ...options } = {}) {
  const program = startProgram(command, args, { stdio: 'pipe', ...options });
  program.child.stdin.on('error', () => undefined).end(input);
  if (onOutput) for (const stream of [program.child.stdout, program.child.stderr]) stream.on('data', onOutput);
  const code = await program.exited;
  if (code !== 0) throw new Error(`${[command, ...args].join(' ')} failed (${code}):\n${program.output.slice(-4000)}`);
  return program.stdout;
}

/** For `until`: whether a GET succeeds. */
export async function answers(url) {
  const response = await fetch(url, { signal: AbortSignal.timeout(5000) });
  await response.arrayBuffer();
  return response.ok;
}
