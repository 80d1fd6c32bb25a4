import { spawn } from 'node:child_process';
import type { ChildProcess } from 'node:child_process';
import { constants } from 'node:os';
import { UserError } from '../../core/user-error.js';

const GRACE_MS = 10_000;
const HAS_GROUPS = process.platform !== 'win32';

/** The user's program, with everything that it starts: `npm run dev` is three processes deep. */
export class Program {
  /** Resolves to the exit code as a shell gives it. Rejects if the program cannot be started. */
  readonly exited: Promise<number>;
  private readonly child: ChildProcess;

  constructor([command, ...args]: [string, ...string[]], env: NodeJS.ProcessEnv) {
    // In a process group of its own, so that Ctrl-C does not stop it before its instance has left the store.
    this.child = spawn(command, args, { env: { ...process.env, ...env }, stdio: 'inherit', detached: HAS_GROUPS });
    this.exited = new Promise((resolve, reject) => {
      this.child.on('exit', (code, signal) => resolve(code ?? 128 + constants.signals[signal ?? 'SIGKILL']));
      this.child.on('error', (error: NodeJS.ErrnoException) => {
        reject(
          new UserError(
            `cannot run "${command}": ${error.code === 'ENOENT' ? 'there is no such program' : error.message}`,
          ),
        );
      });
    });
    process.on('exit', () => this.signal('SIGKILL'));
  }

  /** Asks every process to end, and gives them a while. Those that are left are killed when this process exits. */
  async stop(): Promise<void> {
    const deadline = Date.now() + GRACE_MS;
    this.signal('SIGTERM');
    while (this.signal(0) && Date.now() < deadline) await new Promise((resolve) => setTimeout(resolve, 50));
  }

  /** False when no process is left. */
  private signal(signal: NodeJS.Signals | 0): boolean {
    const { pid } = this.child;
    try {
      return pid !== undefined && process.kill(HAS_GROUPS ? -pid : pid, signal);
    } catch {
      return false;
    }
  }
}
