import { execFile, spawn } from 'node:child_process';
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { UserError } from '../../core/user-error.js';

/** The channel to the parent closes however the parent dies, so no child outlives it. */
const EXIT_WITH_PARENT = 'data:text/javascript,process.on("disconnect",()=>process.exit())';

const QUIET = /^\{"time":"[^"]*","level":"(?:debug|info)"/;

/** The user's LANEMESH_* settings are for the demo itself, and would be wrong for its parts. */
const inherited = Object.fromEntries(Object.entries(process.env).filter(([key]) => !key.startsWith('LANEMESH_')));

const complaint = (output: string) => output.trim().replace(/^lanemesh: /, '');

export function runToEnd(args: string[]): Promise<void> {
  return new Promise((resolve, reject) => {
    execFile(process.execPath, args, { env: inherited }, (error, _, stderr) => {
      if (error) reject(new UserError(complaint(stderr) || error.message));
      else resolve();
    });
  });
}

/** The Node processes that the demo runs. */
export class Children {
  private readonly running = new Set<ChildProcess>();
  private stopping = false;

  /** Starts a script, and resolves to the first line that it prints which matches `ready`. */
  start(name: string, args: string[], env: NodeJS.ProcessEnv, ready: RegExp): Promise<string> {
    if (this.stopping) return Promise.reject(new UserError('stopped'));
    const child = spawn(process.execPath, ['--import', EXIT_WITH_PARENT, ...args], {
      env: { ...inherited, ...env },
      stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
      // Out of the terminal's process group, so that Ctrl-C reaches only the demo, which then stops them.
      detached: process.platform !== 'win32',
    });
    this.running.add(child);

    return new Promise((resolve, reject) => {
      let early: string[] | undefined = [];
      const onLine = (line: string) => {
        if (early && ready.test(line)) {
          early = undefined;
          resolve(line);
        } else if (!QUIET.test(line) && !this.stopping) {
          if (early) early = [...early.slice(-20), line];
          else console.error(`${name}: ${line}`);
        }
      };
      for (const input of [child.stdout!, child.stderr!]) createInterface({ input }).on('line', onLine);
      child.on('error', reject).on('close', (code, signal) => {
        this.running.delete(child);
        if (early) reject(new UserError(`${name} did not start: ${complaint(early.join('\n'))}`));
        else if (!this.stopping) console.error(`${name} ended (${signal ?? `exit code ${code ?? 0}`})`);
      });
    });
  }

  /** Everything goes at once, so there is nobody to drain for. */
  async stop(): Promise<void> {
    this.stopping = true;
    const closed = [...this.running].map((child) => once(child, 'close'));
    for (const child of this.running) child.kill('SIGKILL');
    await Promise.all(closed);
  }
}
