import { Headers, messageOf, UserError } from '../../kit/index.js';
import type { Credential } from '../../kit/index.js';
import { asObject, formatJson } from '../../kit/ai/index.js';
import type { ChatRequest, JsonObject } from '../../kit/ai/index.js';
import { Connections } from '../../kit/model-client/index.js';
import type { Candidate } from './balancer.js';
import { Redaction } from './redaction.js';
import type { Config, ProviderConfig } from './schema.js';

const defaults = {
  openai: { origin: 'https://api.openai.com', path: '/v1/chat/completions' },
  deepseek: { origin: 'https://api.deepseek.com', path: '/chat/completions' },
  'openai-compatible': { origin: '', path: '/v1/chat/completions' },
};

/** A provider is tried again after this long, whatever its Retry-After says. */
const MAX_COOLDOWN_MS = 3_600_000;

export function endpointOf({ name, override }: Pick<ProviderConfig, 'name' | 'override'>): URL {
  const url = new URL(override?.endpoint ?? defaults[name].origin);
  if (url.pathname === '/') url.pathname = defaults[name].path;
  return url;
}

/** The milliseconds that a response asks its caller to wait: in seconds, as a date, or in OpenAI's finer header. */
export function retryAfterMs(headers: Headers): number {
  const number = (text = '') => (/^\d+(?:\.\d+)?$/.test(text) ? Number(text) : NaN);
  const after = headers.get('retry-after') ?? '';
  const readings = [number(headers.get('retry-after-ms')), number(after) * 1000, Date.parse(after) - Date.now()];
  return Math.min(Math.max(readings.find((ms) => !Number.isNaN(ms)) ?? 0, 0), MAX_COOLDOWN_MS);
}

const revealed = (auth: Record<string, Credential> = {}) =>
  Object.entries(auth).map(([name, value]): [string, string] => [name, value.reveal()]);

/** One model at one address. */
export class Provider implements Candidate {
  readonly id: string;
  readonly priority: number;
  readonly weight: number;
  readonly path: string;
  readonly headers = Headers.from({ 'user-agent': 'lanemesh', accept: 'application/json, text/event-stream' });
  readonly redaction: Redaction;
  readonly connections: Connections;
  /** The provider gets no requests until then, by `Date.now`. `cooldownStatus` is the status that began the cooldown. */
  cooldownUntil = 0;
  cooldownStatus = 429;

  private readonly fields: JsonObject;

  /** `earlier` are the providers before it in the list, from which its id must differ. */
  constructor(
    readonly config: ProviderConfig,
    { timeout, keepalive, keepalive_pool, keepalive_timeout, ssl_verify }: Config,
    earlier: readonly Provider[],
  ) {
    const { name, model, auth, options } = config;
    const url = endpointOf(config);
    this.id = `${model} ${url.origin}${url.pathname}`;
    while (earlier.some(({ id }) => id === this.id)) this.id += '+';
    this.priority = config.priority;
    this.weight = config.weight;

    const header = revealed(auth.header);
    const query = revealed(auth.query);
    for (const [key, value] of query) url.searchParams.set(key, value);
    try {
      for (const [key, value] of header) this.headers.set(key, value);
    } catch (error) {
      throw new UserError(`the auth of ${name} ${model} cannot be sent: ${messageOf(error)}`);
    }
    this.path = url.pathname + url.search;
    this.redaction = new Redaction([...header, ...url.searchParams]);

    const { input_cost, output_cost, stream, ...sent } = options ?? {};
    this.fields = { model, ...sent, ...(stream && { stream }) };
    this.connections = new Connections(url.origin, {
      timeout,
      idleCount: keepalive ? keepalive_pool : 0,
      idleTimeout: keepalive_timeout,
      verify: ssl_verify,
    });
  }

  /** A stream reports its tokens only when asked to. `usageAdded`: this plugin asked, and the client did not. */
  bodyFor(chat: ChatRequest, wantsUsage: boolean): { body: string; usageAdded: boolean } {
    const { fields } = this;
    // An option that is null takes the field out of the request.
    const kept = Object.entries({ ...chat, ...fields }).filter(([key]) => fields[key] !== null);
    const request = Object.fromEntries<unknown>(kept);
    // OpenAI refuses a request with both limits, and stream options on one that does not stream.
    if (fields.max_tokens && !fields.max_completion_tokens) delete request.max_completion_tokens;
    if (fields.max_completion_tokens && !fields.max_tokens) delete request.max_tokens;
    if (request.stream !== true && 'stream_options' in fields) delete request.stream_options;

    const options = asObject(request.stream_options);
    const usageAdded = wantsUsage && request.stream === true && !options.include_usage && !('stream_options' in fields);
    if (usageAdded) request.stream_options = { ...options, include_usage: true };
    return { body: formatJson(request), usageAdded };
  }
}
