import { requireVariable, Template, UserError } from '../../kit/index.js';
import type { Flow, Variable } from '../../kit/index.js';
import { consumerOf } from '../../kit/ai/index.js';

export const hashSources = ['vars', 'header', 'cookie', 'consumer', 'vars_combinations'] as const;
type HashSource = (typeof hashSources)[number];

function sourceOf(source: HashSource, key: string | undefined): Variable {
  if (source === 'consumer') return consumerOf;
  if (key === undefined) throw new UserError(`needs a key to hash on ${source}`);
  if (source === 'vars') return requireVariable(key.replace(/^\$/, ''));
  if (source !== 'vars_combinations') return requireVariable(`${source === 'header' ? 'http' : 'cookie'}_${key}`);
  const template = new Template(key);
  if (template.names.length === 0) throw new UserError('needs a key with $variables in it for vars_combinations');
  const variables = template.names.map(requireVariable);
  return (flow) => (variables.some((read) => read(flow) !== undefined) ? template.text(flow) : undefined);
}

/** What `chash` hashes. A request that has no such value goes by its client's address. */
export function compileHashKey(source: HashSource, key: string | undefined): (flow: Flow) => string {
  const read = sourceOf(source, key);
  return (flow) => String(read(flow) ?? '') || flow.exchange.peer.remote.host;
}
