import { definePlugin, Headers, log, reply, subrequest } from '../../kit/index.js';
import type { Exchange, FieldProblem, Flow, Handler, Phases } from '../../kit/index.js';
import {
  BODY_LIMIT,
  Decompression,
  failAsOpenAi,
  InvalidRequest,
  modelCall,
  readChatRequest,
  replyWithFailure,
} from '../../kit/ai/index.js';
import { askForJson } from './ask-for-json.js';
import { CodedFailure } from './coded-failure.js';
import { ModelService, serviceUrlOf } from './model-service.js';
import type { Completion } from './model-service.js';
import { schema } from './schema.js';
import type { Config } from './schema.js';
import { compileValidator } from './validator.js';
import type { Validator } from './validator.js';

function refuse(exchange: Exchange, error: unknown): void {
  if (exchange.outcome) return;
  if (error instanceof CodedFailure) replyWithFailure(exchange, error, { Code: error.code, Msg: error.message });
  else failAsOpenAi(exchange, error);
}

async function askRoute(flow: Flow, next: Handler, body: string): Promise<Completion> {
  const onward = (copy: Flow) => {
    copy.exchange.request.headers.delete('content-encoding');
    new Decompression(copy.exchange);
    next(copy);
  };
  const response = await subrequest(flow, onward, { body: Buffer.from(body), limit: BODY_LIMIT });
  return { status: response.head.status, body: response.body };
}

function validatorOf({ jsonSchema, enableSwagger, enableOas3 }: Config): Validator | undefined {
  const unset = jsonSchema === undefined || jsonSchema === null || jsonSchema === '';
  return unset ? undefined : compileValidator(jsonSchema, enableSwagger && !enableOas3 ? 4 : 7);
}

function mistakeIn(field: keyof Config, use: () => unknown): FieldProblem[] {
  try {
    use();
    return [];
  } catch (error) {
    if (!(error instanceof CodedFailure)) throw error;
    return [{ path: [field], message: `${error.message.replace(new RegExp(`^${field} `), '')} (code ${error.code})` }];
  }
}

function phasesOf(config: Config, label: string): Phases {
  const validator = validatorOf(config);
  const url = serviceUrlOf(config);
  const service = url && new ModelService(url, config, label);

  async function answer(flow: Flow, next: Handler): Promise<void> {
    const { exchange } = flow;
    const chat = service?.takeOwnMark(flow) ? undefined : await readChatRequest(exchange);
    if (!chat || (chat.stream && config.streaming === 'pass')) {
      next(flow);
      return;
    }
    if (chat.stream) {
      throw new InvalidRequest('stream', 'is not supported here: ai-json-resp must check the whole answer first');
    }

    const call = flow.get(modelCall);
    const direct = service?.isRouteOf(flow) ? undefined : service;
    if (call && direct) call.provider = { name: direct.name };
    const ask = (body: string) => (direct ? direct.ask(flow, body) : askRoute(flow, next, body));
    const json = await askForJson({ chat, ask, onCompletion: (one) => call?.completions.push(one) }, validator, config);

    const headers = Headers.from({ 'content-type': 'application/json' });
    if (config.enableContentDisposition) headers.set('content-disposition', 'attachment; filename="response.json"');
    reply(exchange, 200, headers, json);
  }

  return {
    request: (flow, next) => answer(flow, next).catch((error: unknown) => refuse(flow.exchange, error)),
    close: () => service?.connections.close(),
  };
}

export const plugin = definePlugin({
  schema,
  checkBeforeStoring: (config) => [
    ...mistakeIn('jsonSchema', () => validatorOf(config)),
    ...mistakeIn('serviceDomain', () => serviceUrlOf(config)),
  ],
  create(config, { namespace, name }) {
    const label = `${namespace}/${name}`;
    try {
      return phasesOf(config, label);
    } catch (error) {
      if (!(error instanceof CodedFailure)) throw error;
      // Clients of this plugin expect a mistake in its schema or service as a code.
      log.error(`ai-json-resp answers every request with the code ${error.code}`, { plugin: label, problem: error });
      return { request: ({ exchange }) => refuse(exchange, error) };
    }
  },
});
