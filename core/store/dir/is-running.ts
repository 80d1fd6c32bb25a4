import { readFileSync } from 'node:fs';

/** The state and start time that Linux keeps for a process. Other systems give nothing. */
function statusOf(pid: number): { state?: string; started?: string } {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    // The program's name comes before these fields, and may hold spaces and brackets.
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    return { state: fields[0], started: fields[19] };
  } catch {
    return {};
  }
}

/** What tells a process from a later one with the same id. */
export const startOf = (pid: number): string | undefined => statusOf(pid).started;

export function isRunning(pid: number): boolean {
  try {
    process.kill(pid, 0);
  } catch (error) {
    // EPERM: it runs, under another user.
    if ((error as NodeJS.ErrnoException).code !== 'EPERM') return false;
  }
  // A killed process keeps its id until its parent collects it.
  return statusOf(pid).state !== 'Z';
}
