import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

const exclude = ['node_modules/**', 'dist/**'];
// Limits are generous because they only end a test that hangs: tests wait for conditions, never for time.
const waiting = (seconds) => ({ testTimeout: seconds * 1000, expect: { poll: { timeout: 30_000, interval: 25 } } });

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: 'quick',
          include: ['**/*.test.ts'],
          exclude: [...exclude, 'test/real/**', 'test/long/**', 'test/faults/**'],
          hookTimeout: 120_000,
          // Vitest leaves a core free, which on two cores means one file at a time, and many of them mostly wait.
          maxWorkers: Math.max(availableParallelism() - 1, 2),
          ...waiting(120),
        },
      },
      {
        test: {
          name: 'real',
          include: ['test/real/**/*.test.ts'],
          exclude,
          // A first run builds the servers from source.
          hookTimeout: 3_600_000,
          fileParallelism: false,
          ...waiting(600),
        },
      },
      {
        test: {
          name: 'long',
          include: ['test/long/**/*.test.ts'],
          exclude,
          hookTimeout: 3_600_000,
          fileParallelism: false,
          ...waiting(600),
        },
      },
      {
        test: {
          name: 'faults',
          include: ['test/faults/**/*.test.ts'],
          exclude,
          hookTimeout: 3_600_000,
          ...waiting(1200),
        },
      },
    ],
  },
});
