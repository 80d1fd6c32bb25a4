import { logLevels, setLogLevel } from '../core/log.js';
import { UserError } from '../core/user-error.js';
import { oneOf, parseFlags, required, text } from './flags.js';
import type { Flags, FlagValues } from './flags.js';

export interface Command {
  flags: Flags;
  /** What follows the flags in the usage text. A command without it takes nothing else. */
  operands?: string;
  /** Resolves to the exit code, or to nothing for success. The process ends when it does. */
  run(args: string[]): Promise<number | undefined>;
}

export const storeFlag = required(text('URL'), 'where instances and lanes are kept', { default: 'dir:.lanemesh' });

const logLevelFlag = required(oneOf(logLevels), 'the least severe log entries to write', { default: 'info' });

export function defineCommand<Declared extends Flags>(definition: {
  flags: Declared;
  operands?: string;
  run(flags: FlagValues<Declared>, operands: string[]): Promise<number> | Promise<void>;
}): Command {
  const flags = { ...definition.flags, 'log-level': logLevelFlag };
  return {
    flags,
    operands: definition.operands,
    async run(args) {
      const { values, operands } = parseFlags(flags, args, process.env);
      if (operands.length > 0 && !definition.operands) throw new UserError(`unexpected "${operands[0]!}"; see --help`);
      setLogLevel(values['log-level']);
      const code = await definition.run(values, operands);
      return typeof code === 'number' ? code : undefined;
    },
  };
}

/** Resolves on the first SIGTERM or SIGINT. A second one ends the process at once. */
export function untilStopped(): Promise<void> {
  return new Promise((resolve) => {
    let stopping = false;
    for (const signal of ['SIGTERM', 'SIGINT'] as const) {
      process.on(signal, () => {
        if (stopping) process.exit(1);
        stopping = true;
        resolve();
      });
    }
  });
}
