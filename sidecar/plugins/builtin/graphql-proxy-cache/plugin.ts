import { z } from 'zod';
import {
  codingOf,
  definePlugin,
  Headers,
  hostOf,
  isMapping,
  offerReadableCodings,
  pathOf,
  peekBody,
  received,
} from '../../kit/index.js';
import type { Flow } from '../../kit/index.js';
import { Cache, cacheFields, digest, partitionOf, routeIdOf, zoneSuitsStrategy } from '../../kit/cache/index.js';
import type { EntryHead } from '../../kit/cache/index.js';
import { callerIdentity } from './caller-identity.js';
import { readOperation } from './operation.js';

const MAX_REQUEST_BYTES = 1 << 20;
const MAX_DECODED_BYTES = 16 << 20;
const PURGE_PATH = /^\/apisix\/plugin\/graphql-proxy-cache\/([^/]+)\/([^/]+)\/([^/]+)$/;

const schema = z
  .strictObject({
    ...cacheFields,
    ignore_headers: z
      .array(
        z
          .string()
          .refine((name) => !/^(?:authorization|cookie)$/i.test(name), 'says who is asking, so it cannot be ignored'),
      )
      .default([])
      .describe('Request headers that differ from request to request and have no bearing on the answer.'),
  })
  .check(zoneSuitsStrategy);

/** GraphQL reports errors with the status 200. */
function isSuccess({ headers }: EntryHead, body: Buffer): boolean {
  const coding = codingOf(new Headers(headers).get('content-encoding'));
  if (!coding) return false;
  try {
    const result: unknown = JSON.parse(
      (coding === 'identity' ? body : coding.decode(body, MAX_DECODED_BYTES)).toString(),
    );
    if (!isMapping(result)) return false;
    const errors = result.errors ?? [];
    return Array.isArray(errors) && errors.length === 0;
  } catch {
    return false;
  }
}

export const plugin = definePlugin({
  schema,
  async create(config, context) {
    const cache = await Cache.open(config, context, { errorTtl: undefined });
    const ignored = new Set(config.ignore_headers.map((name) => name.toLowerCase()));
    const groupOf = (flow: Flow, routeId: string, key: string) =>
      digest('graphql', flow.route?.namespace ?? flow.namespace, routeId, key);

    return {
      async request(flow, next) {
        const { exchange } = flow;
        const { request } = exchange;
        const { method, authority, target } = received(flow);
        const [, strategy, routeId, purged] = (method === 'PURGE' && PURGE_PATH.exec(pathOf(target))) || [];
        if (routeId && purged) {
          return cache.purge(flow, strategy === config.cache_strategy ? groupOf(flow, routeId, purged) : undefined);
        }

        const possible = (method === 'GET' || method === 'POST') && request.upgrade === undefined;
        // A stream of another kind may never end, and must not be waited for.
        const readable =
          method === 'GET' || /^application\/(?:json|graphql)\b/i.test(request.headers.get('content-type') ?? '');
        const body = possible && readable ? await peekBody(exchange, MAX_REQUEST_BYTES) : undefined;
        const operation = body && readOperation({ ...request, target }, body);
        if (!operation) {
          cache.pass(flow);
          next(flow);
          return;
        }

        offerReadableCodings(request.headers);
        const key = digest(config, hostOf(authority), operation.identity);
        return cache.serve(flow, next, {
          group: groupOf(flow, routeIdOf(flow), key),
          partition: partitionOf(
            flow,
            context.namespace,
            context.name,
            callerIdentity(exchange, ignored),
            operation.parameters,
          ),
          accepts: isSuccess,
          headers: { 'APISIX-Cache-Key': key },
        });
      },
    };
  },
});
