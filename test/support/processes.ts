import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const root = join(import.meta.dirname, '../..');
export const bin = join(root, 'bin/lanemesh.js');

const running = new Set();
process.on('exit', () => running.forEach((child) => child.kill('SIGKILL')));

/** Starts a program and keeps what it prints. */
export function startProcess(command, args, { env = {}, input = undefined, ...options } = {}) {
  const child = spawn(command, args, { env: { ...process.env, ...env }, ...options });
  running.add(child);
  const handle = {
    child,
    stdout: '',
    stderr: '',
    /** Resolves to the exit code, or to the signal's name. */
    exited: once(child, 'close').then(([code, signal]) => (running.delete(child), code ?? signal)),
    /** Resolves to the first match in either stream, and rejects if the program ends without one. */
    async printed(pattern) {
      for (let ended = false; ;) {
        const match = pattern.exec(handle.stdout) ?? pattern.exec(handle.stderr);
        if (match) return match;
        if (ended) throw new Error(`${args.join(' ')} ended without ${pattern}:\n${handle.stdout}${handle.stderr}`);
        ended = await Promise.race([once(child, 'output').then(() => false), handle.exited.then(() => true)]);
      }
    },
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return handle.exited;
    },
  };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      handle[stream] = (handle[stream] + text).slice(-16_000_000);
      child.emit('output');
    });
  }
  child.stdin.on('error', () => undefined);
  if (input !== undefined) child.stdin.end(input);
  return handle;
}

/** Runs a program to its end. */
export async function runProcess(command, args, options = {}) {
  const handle = startProcess(command, args, { input: '', ...options });
  const code = await handle.exited;
  return { code, stdout: handle.stdout, stderr: handle.stderr };
}

/** Runs the built command line to its end. */
export const lanemesh = (args, options = {}) => runProcess(process.execPath, [bin, ...args], options);

/** Things to undo, last first. Call `close` from `afterEach`, `afterAll` or `onTestFinished`. */
export class Scope {
  #undo = [];

  defer(undo) {
    this.#undo.push(undo);
  }

  folder() {
    const folder = mkdtempSync(join(tmpdir(), 'lanemesh-'));
    this.defer(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
    return folder;
  }

  start(command, args, options = {}) {
    const handle = startProcess(command, args, options);
    this.defer(() => handle.stop('SIGKILL'));
    return handle;
  }

  /** Listens on a free loopback port, and resolves to it. */
  async listen(server, port = 0, host = '127.0.0.1') {
    const sockets = new Set();
    server.on('connection', (socket) => sockets.add(socket.on('close', () => sockets.delete(socket))));
    await once(server.listen(port, host), 'listening');
    this.defer(() => {
      server.close();
      sockets.forEach((socket) => socket.destroy());
    });
    return server.address().port;
  }

  close = async () => {
    while (this.#undo.length > 0) await this.#undo.pop()();
  };
}
