import { TAG_HEADER } from '../../../../core/lanes/baggage.js';
import { TAG_PATTERN } from '../../../../core/lanes/tag.js';
import { HOP_HEADER } from '../../../routing/hop.js';
import type { HeaderEdits } from '../../stages/edit-headers.js';
import { defineFamily, key } from './family.js';
import { headerName, line, listOf, refuse } from './values.js';
import type { ValueType } from './values.js';

/** Changing one of these would break the message or the connection. */
const RESERVED = ['connection', 'content-length', 'keep-alive', 'te', 'transfer-encoding', 'upgrade', HOP_HEADER];

const name: ValueType<string> = {
  name: headerName.name,
  parse(given, namespace) {
    if (given.toLowerCase() === 'host') throw new Error('the Host cannot be changed here; use upstream-vhost');
    if (RESERVED.includes(given.toLowerCase())) {
      throw new Error(`${given} belongs to the connection, and cannot be changed`);
    }
    return headerName.parse(given, namespace);
  },
};

const field: ValueType<[string, string]> = {
  name: '`Name value` or `Name: value`, one a line',
  parse(given, namespace) {
    const [, , left, right] =
      /^(["']?)([^\s:"']+)\1(?:\s*:\s*|\s+)(.*)$/.exec(given) ?? refuse(given, '"Name value" or "Name: value"');
    const value = line.parse(right!.replace(/^(["'])((?:(?!\1).)*)\1$/, '$2'), namespace);
    return [name.parse(left!, namespace), Buffer.from(value).toString('latin1')];
  },
};

const fields = listOf(field, /\n/);
const names = listOf(name);

export const headerControl = defineFamily({
  title: 'Headers',
  scope: 'route',
  notes: `Removals come first, then updates, then additions. A canary has its own header rules and none of the main route's. Setting
\`${TAG_HEADER}\` on the request puts it in that lane.`,
  keys: {
    'request-header-control-add': key(fields, 'Adds to the request, after any value that it has.', ''),
    'request-header-control-update': key(fields, "Replaces the request's value, or adds one.", ''),
    'request-header-control-remove': key(names, 'Removes from the request.', ''),
    'response-header-control-add': key(fields, 'Adds to the response, after any value that it has.', ''),
    'response-header-control-update': key(fields, "Replaces the response's value, or adds one.", ''),
    'response-header-control-remove': key(names, 'Removes from the response.', ''),
  },
  read(values, reading) {
    const isTag = ([each]: [string, string]) => each.toLowerCase() === TAG_HEADER;
    const add = values['request-header-control-add'];
    const update = values['request-header-control-update'];
    const lane = [...update, ...add].findLast(isTag)?.[1];
    if (lane !== undefined && !TAG_PATTERN.test(lane)) {
      return reading.refuse(
        `request-header-control-${add.some(isTag) ? 'add' : 'update'}`,
        `${TAG_HEADER} must be a tag`,
      );
    }
    const others = (list: [string, string][]) => list.filter((each) => !isTag(each));
    const request: HeaderEdits = {
      remove: values['request-header-control-remove'],
      set: others(update),
      add: others(add),
    };
    const response: HeaderEdits = {
      remove: values['response-header-control-remove'],
      set: values['response-header-control-update'],
      add: values['response-header-control-add'],
    };
    return { lane, request, response };
  },
});
