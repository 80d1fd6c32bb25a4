// npm run bench [-- SCENARIO... --rounds N --seconds N]. It prints Markdown tables; docs/performance.md has the method.
import { parseArgs } from 'node:util';
import { scratchFolder } from '../../scripts/servers/program.js';
import { startBackends } from './backends.js';
import { description } from './machine.js';
import { Product } from './product.js';
import { scenarios } from './scenarios.js';

const options = { rounds: { type: 'string', default: '15' }, seconds: { type: 'string', default: '1' } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const settings = { rounds: Number(values.rounds), seconds: Number(values.seconds) };
const names = positionals.length > 0 ? positionals : Object.keys(scenarios);
if (
  !names.every((name) => Object.hasOwn(scenarios, name)) ||
  !Object.values(settings).every((n) => Number.isInteger(n) && n > 0)
) {
  console.error(`Usage: npm run bench -- [${Object.keys(scenarios).join('|')}]... [--rounds N] [--seconds N]`);
  process.exit(1);
}

const { folder } = scratchFolder('bench');
const backends = await startBackends(folder);
console.log(`${description}. Medians of ${settings.rounds} rounds of ${settings.seconds} s.`);

for (const name of names) {
  const undo = [];
  const defer = (step) => undo.push(step);
  const keep = (contenders) => (contenders.forEach(({ program }) => defer(() => program.stop())), contenders);
  const open = async (...args) => {
    const product = await Product.open(folder, ...args);
    defer(() => product.store.close());
    return product;
  };
  await scenarios[name]({ folder, backends, settings, open, keep, defer });
  for (const step of undo.reverse()) await step();
}
process.exit(0);
