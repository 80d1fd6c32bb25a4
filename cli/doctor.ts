import { examineStore, storeReport } from '../controller/release/doctor/examine.js';
import type { Report } from '../controller/release/doctor/examine.js';
import { defineCommand, storeFlag } from './command.js';
import { oneOf, optional, required, text } from './flags.js';
import { isMissingFolder } from './with-store.js';

const count = (number: number, one: string, many = `${one}s`) => `${number} ${number === 1 ? one : many}`;

function format({ findings, checked }: Report): string {
  const listed = findings.map(({ check, namespace, problem, remedy }) => {
    const where = ['', 'default'].includes(namespace) ? '' : `in namespace ${namespace}, `;
    return `${check}: ${where}${problem}\n  ${remedy}`;
  });
  let summary = findings.length > 0 ? count(findings.length, 'problem') : 'No problems';
  if (checked) {
    const proxies = count(checked.proxies, 'proxy', 'proxies');
    summary += ` in ${count(checked.lanes, 'lane')}, ${count(checked.instances, 'instance')} and ${proxies}`;
  }
  return [...listed, `${summary}.`].join('\n\n');
}

export const command = defineCommand({
  flags: {
    output: required(oneOf(['text', 'json']), 'the format', { short: 'o', default: 'text' }),
    namespace: optional(text('NAME'), 'report only on this namespace', { short: 'n' }),
    store: storeFlag,
  },
  async run({ output, namespace, store }) {
    // To every other command a folder that does not exist is an empty store, but here that would hide a typing slip.
    const report = isMissingFolder(store)
      ? storeReport(`the store ${store} does not exist`)
      : await examineStore(store, namespace);
    console.log(output === 'json' ? JSON.stringify(report, null, 2) : format(report));
    return report.findings.length > 0 ? 1 : 0;
  },
});
