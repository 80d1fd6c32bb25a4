import { ask, GRAY } from './load.js';
import { cpuTime, median, privateMemory } from './machine.js';

export function printTable(title, header, rows) {
  const line = (cells) => `| ${cells.join(' | ')} |`;
  console.log(`\n### ${title}\n\n${[header, header.map(() => '---'), ...rows].map(line).join('\n')}`);
}

/** A proxy that sent both lanes to one backend would not be doing the same work. */
export async function checkRouting(contenders) {
  for (const contender of contenders) {
    const gray = contender.onlyBase ? 'base' : 'gray';
    await contender.program.until(
      async () => (await ask(contender)).startsWith('base') && (await ask(contender, GRAY)).startsWith(gray),
    );
  }
}

async function measure(contender, load, seconds) {
  const { program } = contender;
  let memory = 0;
  const sampler = setInterval(() => (memory = Math.max(memory, privateMemory(program))), 200);
  const before = cpuTime(program);
  const result = await load(contender, seconds).finally(() => clearInterval(sampler));
  return { ...result, cpu: (cpuTime(program) - before) / result.requests, memory };
}

/**
 * Runs the load on each contender in turn, round after round, and prints medians. Each ratio is to the first contender
 * in the same round. Memory is the highest seen in any round.
 */
export async function compare(title, contenders, load, { rounds, seconds, warmSeconds = 4 }, warmUp = load) {
  const results = contenders.map(() => []);
  for (const contender of contenders) await warmUp(contender, warmSeconds);
  for (let round = 0; round < rounds; round++) {
    for (let turn = 0; turn < contenders.length; turn++) {
      const i = (round + turn) % contenders.length;
      results[i].push(await measure(contenders[i], load, seconds));
    }
  }
  const rows = results.map((own, i) => {
    const middle = (figure) => median(own.map((result) => result[figure]));
    const ratio = (figure) => median(own.map((result, round) => result[figure] / results[0][round][figure])).toFixed(2);
    const memory = Math.max(...own.map((result) => result.memory));
    return [
      contenders[i].name,
      middle('cpu').toFixed(1),
      ratio('cpu'),
      middle('p50'),
      middle('p99'),
      ratio('p99'),
      memory.toFixed(0),
    ];
  });
  printTable(title, ['Proxy', 'CPU µs', 'CPU ratio', 'p50 µs', 'p99 µs', 'p99 ratio', 'Memory MB'], rows);
}
