import { vi } from 'vitest';

/** Runs `check` until it stops throwing. Unlike `expect.poll`, it also works in hooks. */
export const eventually = (check, interval = 20) => vi.waitFor(check, { timeout: 60_000, interval });
