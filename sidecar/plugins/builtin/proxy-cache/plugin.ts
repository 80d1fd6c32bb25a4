import { createHash } from 'node:crypto';
import { z } from 'zod';
import { compiledBy, definePlugin, HeadFilter, isGrpc, peekBody, Template } from '../../kit/index.js';
import type { Flow, Handler } from '../../kit/index.js';
import {
  Cache,
  cacheDirectives,
  cacheFields,
  digest,
  partitionOf,
  routeIdOf,
  zoneSuitsStrategy,
} from '../../kit/cache/index.js';

const MAX_POST_BYTES = 1 << 20;
const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS', 'TRACE'];

const template = z.string().transform(compiledBy((source) => new Template(source)));

const schema = z
  .strictObject({
    ...cacheFields,
    cache_key: z
      .array(template)
      .min(1)
      .prefault(['$host', '$request_uri'])
      .describe('Text and `$variables` that name a response. The route, lane and backend are always added.'),
    cache_bypass: z
      .array(template)
      .default([])
      .describe('If one of these is neither empty nor `0`, the request is not answered from the cache.'),
    no_cache: z
      .array(template)
      .default([])
      .describe(
        "If one of these is neither empty nor `0`, the response is not kept. They may read the response's headers.",
      ),
    cache_method: z
      .array(z.enum(['GET', 'POST', 'HEAD']))
      .min(1)
      .default(['GET', 'HEAD'])
      .describe('The methods whose responses are kept. The body of a POST is part of its key.'),
    cache_http_status: z
      .array(z.int().min(200).max(599))
      .min(1)
      .default([200, 301, 404])
      .describe('The statuses that are kept, besides 502 and 504.'),
    hide_cache_headers: z
      .boolean()
      .default(false)
      .describe('Removes `Cache-Control` and `Expires` from responses, unless they say `private` or `no-store`.'),
    cache_control: z
      .boolean()
      .default(false)
      .describe("Follows RFC 9111: only responses that give a lifetime are kept, and requests' directives count."),
  })
  .check(zoneSuitsStrategy);

const anySet = (templates: Template[], flow: Flow) => templates.some((each) => !['', '0'].includes(each.text(flow)));

function requestDirectives({ exchange: { request } }: Flow): Map<string, string> {
  const found = cacheDirectives(request.headers);
  if (found.size === 0 && /\bno-cache\b/i.test(request.headers.get('pragma') ?? '')) found.set('no-cache', '');
  return found;
}

export const plugin = definePlugin({
  schema,
  async create(config, context) {
    const cache = await Cache.open(config, context, {
      statuses: config.cache_http_status,
      hideHeaders: config.hide_cache_headers,
      ...(config.cache_control && { defaultTtl: undefined, errorTtl: undefined, maxTtl: Infinity }),
    });
    // The config is part of every key, so that a response stored under other rules is not served under these. Disk
    // entries hold this digest: a change to the parsed config's shape, `Template` included, makes them all miss.
    const owner = digest(context.namespace, context.name, config);
    const keyHasUser = config.cache_key.some(({ names }) => names.some((name) => /^http_authorization$/i.test(name)));
    const groupOf = (flow: Flow) =>
      digest(
        owner,
        flow.route?.namespace,
        routeIdOf(flow),
        config.cache_key.map((part) => part.text(flow)),
      );

    const serve = (flow: Flow, next: Handler, bodyDigest?: string) => {
      const asked = config.cache_control ? requestDirectives(flow) : undefined;
      const noStore = asked?.has('no-store') ?? false;
      return cache.serve(flow, next, {
        group: groupOf(flow),
        partition: partitionOf(flow, bodyDigest),
        authorized: !keyHasUser && flow.exchange.request.headers.get('authorization') !== undefined,
        refresh: anySet(config.cache_bypass, flow) || noStore || (asked?.has('no-cache') ?? false),
        discard: anySet(config.no_cache, flow) || noStore,
        directives: asked,
        accepts: () => !anySet(config.no_cache, flow),
      });
    };

    const bypass = (flow: Flow, next: Handler) => {
      cache.pass(flow);
      // RFC 9111, section 4.4: a change that succeeded makes what is kept of its target stale.
      if (config.cache_control && !SAFE_METHODS.includes(flow.exchange.request.method)) {
        const group = groupOf(flow);
        new HeadFilter(flow.exchange, ({ status }) => {
          if (status < 400) cache.invalidate(group).catch(() => undefined);
        });
      }
      next(flow);
    };

    return {
      async request(flow, next) {
        const { request, body } = flow.exchange;
        const { method, headers } = request;
        if (method === 'PURGE') return cache.purge(flow, groupOf(flow));
        const plain = request.upgrade === undefined && !isGrpc(request) && headers.get('range') === undefined;
        if (plain && config.cache_method.some((listed) => listed === method)) {
          // The body of a GET could shape a response that is then served to those who sent none.
          const content = body && (await peekBody(flow.exchange, method === 'POST' ? MAX_POST_BYTES : 0));
          if (!body || content) {
            const sum = method === 'POST' ? createHash('sha256').update(content ?? '') : undefined;
            return serve(flow, next, sum && `${sum.digest('hex')} ${headers.get('content-type') ?? ''}`);
          }
        }
        bypass(flow, next);
      },
    };
  },
});
