import { readFileSync } from 'node:fs';
import { UserError } from '../core/user-error.js';
import type { Command } from './command.js';
import { commands } from './commands.js';

function table(rows: [string, string][]): string {
  const width = Math.max(...rows.map(([left]) => left.length));
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}`).join('\n');
}

function overview(): string {
  const list = table(Object.entries(commands).map(([name, { summary }]) => [name, summary]));
  return `Usage: lanemesh COMMAND [FLAGS]\n\n${list}\n\nRun "lanemesh COMMAND --help" for a command's flags.`;
}

function usage(name: string, summary: string, { flags, operands }: Command): string {
  const list = table(
    Object.entries(flags).map(([flag, { short, value, help, default: fallback, needed }]) => {
      const spelling = [short && `-${short},`, `--${flag}`, value].filter(Boolean).join(' ');
      if (fallback) return [spelling, `${help} (default ${fallback})`];
      return [spelling, needed ? `${help} (required)` : help];
    }),
  );
  const variables = 'Each flag can also be set by a variable: --log-level is LANEMESH_LOG_LEVEL.';
  return `Usage: lanemesh ${name} [FLAGS]${operands ? ` ${operands}` : ''}\n\n${summary}\n\n${list}\n\n${variables}`;
}

async function main([name, ...args]: string[]): Promise<number | undefined> {
  if (name === 'help' && args[0] !== undefined) return main([args[0], '--help']);
  if (name === undefined || ['help', '--help', '-h'].includes(name)) {
    console.log(overview());
    return 0;
  }
  if (['version', '--version'].includes(name)) {
    const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
    console.log((JSON.parse(manifest) as { version: string }).version);
    return 0;
  }
  const entry = Object.hasOwn(commands, name) ? commands[name] : undefined;
  if (!entry) throw new UserError(`"${name}" is not a command\n\n${overview()}`);
  const { command } = await entry.load();
  const ownArgs = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
  if (!ownArgs.includes('--help') && !ownArgs.includes('-h')) return command.run(args);
  console.log(usage(name, entry.summary, command));
  return 0;
}

// A reader that goes away, as `| head` does, is no reason to stop serving.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);

const code = await main(process.argv.slice(2)).catch((error: unknown) => {
  console.error(error instanceof UserError ? `lanemesh: ${error.message}` : error);
  return 1;
});
// Output to a pipe can still be queued, and exiting would cut it short.
await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
process.exit(code ?? 0);
