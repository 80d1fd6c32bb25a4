import { BASE, definePlugin, Failure, log } from '../../kit/index.js';
import type { Flow } from '../../kit/index.js';
import { failAsOpenAi, modelCall, readChatRequest, readPlainBody } from '../../kit/ai/index.js';
import { cancellationOf } from '../../kit/model-client/index.js';
import { Balancer } from './balancer.js';
import { Provider, retryAfterMs } from './provider.js';
import { receive } from './relay.js';
import type { Delivery } from './relay.js';
import { schema } from './schema.js';

function allCoolingDown(providers: Provider[]): Failure {
  const { cooldownUntil, cooldownStatus } = providers.reduce((a, b) => (a.cooldownUntil <= b.cooldownUntil ? a : b));
  const seconds = String(Math.max(Math.ceil((cooldownUntil - Date.now()) / 1000), 1));
  const message = `every provider has asked for a rest; try again in ${seconds} s`;
  return new Failure(cooldownStatus === 429 ? 429 : 503, 'providers-resting', message, { 'retry-after': seconds });
}

export const plugin = definePlugin({
  schema,
  create(config, { metrics }) {
    const providers: Provider[] = [];
    for (const one of config.providers) {
      if (one.weight > 0) providers.push(new Provider(one, config, providers));
    }
    const balancer = new Balancer<Provider>();
    const attempts = metrics.counter('lanemesh_ai_provider_attempts_total', 'Requests to model providers.', [
      'lane',
      'provider',
      'model',
      'result',
    ]);

    async function answer(flow: Flow): Promise<void> {
      const { exchange } = flow;
      const { request } = exchange;
      const chat = config.passthrough ? undefined : await readChatRequest(exchange);
      const original = chat ? '' : await readPlainBody(exchange);
      const type = chat ? 'application/json' : (request.headers.get('content-type') ?? 'application/json');
      const key = config.balancer?.(flow);
      const call = flow.get(modelCall);
      const signal = cancellationOf(exchange);

      const untried = new Set(providers);
      // The last provider's own error tells the client more than a failure to reach a later one would.
      let deliver: Delivery | undefined;
      let failure: Failure | undefined;
      for (;;) {
        const open = [...untried].filter(({ cooldownUntil }) => cooldownUntil <= Date.now());
        if (open.length === 0) break;
        const provider = balancer.choose(open, key);
        const { name, model, options } = provider.config;
        const count = (result: string) => attempts.with(flow.lane || BASE, name, model, result).value++;
        const { body, usageAdded } = chat
          ? provider.bodyFor(chat, call !== undefined)
          : { body: original, usageAdded: false };
        const headers = provider.headers.clone();
        if (headers.get('content-type') === undefined) headers.setTrusted('content-type', type);
        untried.delete(provider);
        flow.attempts++;

        try {
          const response = await provider.connections.request({
            method: request.method,
            path: provider.path,
            headers,
            body,
            signal,
          });
          const { status } = response;
          const overloaded = status === 429 || status >= 500;
          const cooldownMs = overloaded ? retryAfterMs(response.headers) : 0;
          if (cooldownMs > 0) {
            provider.cooldownUntil = Date.now() + cooldownMs;
            provider.cooldownStatus = status;
          }
          deliver = await receive(response, provider.redaction);
          count(String(status));
          if (call) {
            call.provider = { name, model, inputCost: options?.input_cost, outputCost: options?.output_cost };
            call.usageAdded = usageAdded;
          }
          if (!overloaded) break;
        } catch (error) {
          if (signal.aborted) return;
          if (!(error instanceof Failure)) throw error;
          count(error.reason.replace('provider-', ''));
          log.debug('a provider failed', { provider: provider.id, error });
          failure = new Failure(error.status, error.reason, `no provider answered; ${name} ${model}: ${error.message}`);
        }
      }
      if (!deliver) throw failure ?? allCoolingDown(providers);
      if (!signal.aborted) await deliver(exchange);
    }

    return {
      request: (flow) => answer(flow).catch((error: unknown) => failAsOpenAi(flow.exchange, error)),
      close: () => providers.forEach(({ connections }) => connections.close()),
    };
  },
});
