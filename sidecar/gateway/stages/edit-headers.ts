import type { Headers } from '../../proxy/headers.js';
import { HeadFilter } from '../../proxy/response-filter.js';
import type { Stage } from '../../routing/flow.js';
import { dashed, dropUnderscored } from '../../routing/underscores.js';

/** They apply in this order. A value holds bytes, one a character. */
export interface HeaderEdits {
  remove: readonly string[];
  set: readonly (readonly [name: string, value: string])[];
  add: readonly (readonly [name: string, value: string])[];
}

function editorFor({ remove, set, add }: HeaderEdits): ((headers: Headers) => void) | undefined {
  if (remove.length + set.length + add.length === 0) return undefined;
  const removed = remove.map((name) => name.toLowerCase());
  return (headers) => {
    for (const name of removed) headers.delete(name);
    for (const [name, value] of set) headers.set(name, value);
    for (const [name, value] of add) headers.append(name, value);
  };
}

export function editRequestHeaders(edits: HeaderEdits): Stage | undefined {
  const edit = editorFor(edits);
  if (!edit) return undefined;
  const replaced = [...edits.set.map(([name]) => name), ...edits.remove].map(dashed);
  return (next) => (flow) => {
    const { headers } = flow.exchange.request;
    dropUnderscored(headers, replaced);
    edit(headers);
    next(flow);
  };
}

export function editResponseHeaders(edits: HeaderEdits): Stage | undefined {
  const edit = editorFor(edits);
  if (!edit) return undefined;
  return (next) => (flow) => {
    new HeadFilter(flow.exchange, ({ headers }) => edit(headers));
    next(flow);
  };
}
