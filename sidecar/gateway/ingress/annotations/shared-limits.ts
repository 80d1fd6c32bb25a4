import type { Refusal } from '../../stages/limit.js';
import { defineFamily, key } from './family.js';
import type { Keys } from './family.js';
import { anyText, integer, matching, oneOf } from './values.js';

export const BODY_TYPES = { text: 'text/plain; charset=UTF-8', json: 'application/json; charset=UTF-8' };
const url = matching('URL', /^(?:https?:\/)?\/[!-~]*$/i, 'a URL');

function sharedLimit(name: string, title: string, doc: string) {
  const custom = `${name}-fallback-custom-response`;
  const code = `${custom}-code`;
  const type = `${custom}-body-type`;
  const body = `${custom}-body`;
  const redirect = `${name}-fallback-redirect-url`;
  const keys: Keys = {
    [name]: key(integer(0), `${doc} 0 sets no limit.`),
    [code]: key(integer(200, 599), 'The status for a request over the limit.', '429'),
    [type]: key(oneOf('text', 'json'), 'The type of its body.', 'text'),
    [body]: key(anyText, 'Its body.', 'sentinel rate limited'),
    [redirect]: key(url, 'Redirects it there instead, with status 302.'),
  };
  return defineFamily({
    title,
    scope: 'route',
    notes:
      'Each path of the Ingress is counted by itself: over all replicas with `--redis`, and by each replica without it or while Redis is away.',
    keys,
    read(values, { has, remark }): { limit: number; refusal: Refusal } | undefined {
      const limit = values[name] as number | undefined;
      const location = values[redirect] as string | undefined;
      if (limit === undefined) remark(Object.keys(keys).find(has)!, `has no effect without ${name}`);
      if (location && has(code)) remark(code, `cannot be used with ${redirect}, which stands`);
      if (!limit) return undefined;
      if (location) return { limit, refusal: { status: 302, headers: { location }, body: '' } };
      const headers = { 'content-type': BODY_TYPES[values[type] as keyof typeof BODY_TYPES] };
      return { limit, refusal: { status: values[code] as number, headers, body: values[body] as string } };
    },
  });
}

export const rateLimit = sharedLimit('rate-limit', 'Rate over all replicas', 'Requests a second.');
export const concurrencyLimit = sharedLimit(
  'concurrency-limit',
  'Concurrency over all replicas',
  'Requests under way at once.',
);
