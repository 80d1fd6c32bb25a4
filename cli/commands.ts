import type { Command } from './command.js';

/** Every command, in the order that the help lists them. Each is loaded only when it runs. */
export const commands: Record<string, { summary: string; load(): Promise<{ command: Command }> }> = {};
