export const SWEEP_MS = 250;

export interface Sweepable {
  /** Called every SWEEP_MS. Time limits are counted in sweeps, so that no request has to set a timer or read a clock. */
  sweep(): void;
}

const members = new Set<Sweepable>();
let timer: NodeJS.Timeout | undefined;

export function startSweeping(member: Sweepable): void {
  members.add(member);
  timer ??= setInterval(() => {
    for (const each of members) each.sweep();
  }, SWEEP_MS).unref();
}

export function stopSweeping(member: Sweepable): void {
  members.delete(member);
  if (members.size > 0) return;
  clearInterval(timer);
  timer = undefined;
}
