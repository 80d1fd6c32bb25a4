import { BASE, definePlugin, pathOf, replaceBody, reply } from '../../kit/index.js';
import type { Flow, Handler } from '../../kit/index.js';
import {
  asObject,
  asString,
  Decompression,
  failAsOpenAi,
  modelCall,
  parseJson,
  readPlainBody,
} from '../../kit/ai/index.js';
import { concealment } from './conceal.js';
import { Denial } from './denial.js';
import { Denied } from './filters.js';
import { openDenyList } from './deny-list.js';
import { maskRequest } from './mask-request.js';
import { MaskingFilter } from './masking-filter.js';
import { Masks } from './masks.js';
import { TimeSlicer } from './time-slicer.js';
import { ResponseInspector } from './response-inspector.js';
import { schema } from './schema.js';
import { isOpenAiRequest } from './scope.js';
import { setting } from './settings.js';

export const plugin = definePlugin({
  schema,
  async create(config, context) {
    const { namespace, name, metrics } = context;
    const { deny_raw: raw, deny_jsonpath: selectors = [], max_body_bytes: limit } = config;
    const denials = metrics.counter('lanemesh_ai_denied_total', 'Requests and responses with a denied word.', [
      'lane',
      'found_in',
    ]);
    const list = await openDenyList(config, context.setting(setting), `${namespace}/${name}`);

    async function inspect(flow: Flow, next: Handler): Promise<void> {
      const { exchange } = flow;
      const { headers, target } = exchange.request;
      const { words } = list;
      const call = flow.get(modelCall);
      if (call) call.maskedRequest = Buffer.alloc(0);
      const body = await readPlainBody(exchange, limit);
      const json = parseJson(body);
      const openai = isOpenAiRequest(json) ? json : undefined;
      const scope = { openai: config.deny_openai && openai !== undefined, raw, selectors };
      // Claude's requests look the same, but its clients could not read a denial in OpenAI's shape.
      const chat = scope.openai && openai?.messages && !pathOf(target).endsWith('/messages') ? openai : undefined;
      const denial = new Denial(config, chat);
      const countDenial = (side: string) => denials.with(flow.lane || BASE, side).value++;

      const masks = new Masks(config.replace_roles, new TimeSlicer(() => exchange.outcome !== undefined));
      try {
        const masked = await maskRequest({ headers, body, json }, scope, words, masks);
        if (call) {
          call.maskedRequest = masked;
          call.conceal = concealment(words, masks);
        }
        if (masked !== body) {
          headers.delete('content-encoding');
          replaceBody(exchange, masked);
        }
      } catch (error) {
        if (!(error instanceof Denied)) throw error;
        countDenial('request');
        if (call) call.unasked = true;
        const answer = denial.response();
        reply(exchange, answer.status, answer.headers, answer.body);
        return;
      }

      if (scope.openai || raw || selectors.length > 0) {
        // A part of a response could end in the middle of a word.
        headers.delete('range');
        const inspector = new ResponseInspector(scope, words, masks.restoration());
        const jsonContent = asString(asObject(openai?.response_format).type).startsWith('json');
        new MaskingFilter(exchange, { inspector, denial, jsonContent, limit, onDenied: () => countDenial('response') });
        new Decompression(exchange);
      }
      next(flow);
    }

    return {
      request: (flow, next) => inspect(flow, next).catch((error: unknown) => failAsOpenAi(flow.exchange, error)),
      close: list.close,
    };
  },
});
