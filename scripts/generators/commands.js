import { commands } from '../../dist/cli/commands.js';
import { markdownTable } from './field-table.js';

export default async function commandReference() {
  const sections = [];
  for (const [name, { summary, load }] of Object.entries(commands)) {
    const { flags, operands } = (await load()).command;
    const rows = Object.entries(flags)
      .filter(([flag]) => flag !== 'log-level')
      .map(([flag, { short, value, help, default: fallback, needed }]) => [
        `\`${[short && `-${short},`, `--${flag}`, value].filter(Boolean).join(' ')}\``,
        fallback ? `\`${fallback}\`` : needed ? 'required' : '',
        help,
      ]);
    const usage = operands ? `\n\n\`lanemesh ${name} [FLAGS] ${operands}\`` : '';
    sections.push(`## ${name}\n\n${summary}.${usage}\n\n${markdownTable(['Flag', 'Default', 'Meaning'], rows)}`);
  }
  return [{ file: 'docs/cli.md', section: 'commands', content: sections.join('\n\n') }];
}
