import { asObject, asString, isObject } from '../../kit/ai/index.js';
import type { JsonObject } from '../../kit/ai/index.js';

const under = (holders: JsonObject[], key: string) => holders.flatMap((holder) => holder[key]).filter(isObject);

/**
 * Empties the log probabilities of a response or an event, and tells whether there were any. They spell out each token
 * before its text has been checked, and the tokens that the model passed over, so no search of them would be enough.
 */
export function withholdLogprobs(json: unknown): boolean {
  const body = asObject(json);
  const items = [...under([body, ...under([body], 'response')], 'output'), ...under([body], 'item')];
  const holders = [
    ...['choices', 'candidates', 'part'].flatMap((key) => under([body], key)),
    ...under(items, 'content'),
    ...(asString(body.type).startsWith('response.') ? [body] : []),
  ];
  let found = false;
  for (const holder of holders) {
    for (const key of ['logprobs', 'logprobsResult']) {
      const value = holder[key];
      const hasContent = Array.isArray(value) ? value.length > 0 : isObject(value);
      if (!hasContent) continue;
      holder[key] = Array.isArray(value) ? [] : null;
      found = true;
    }
  }
  return found;
}
