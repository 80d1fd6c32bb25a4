import { pathOf } from '../../kit/index.js';
import type { Flow } from '../../kit/index.js';
import {
  asObject,
  asString,
  BODY_LIMIT,
  BoundedBody,
  decompressRequest,
  isObject,
  modelCall,
  parseJson,
  textOf,
} from '../../kit/ai/index.js';
import type { JsonObject, ModelCall } from '../../kit/ai/index.js';
import { headerIn, isEmpty, readsAnswer } from './attribute.js';
import type { Attribute, Observation } from './attribute.js';
import { ResponseReader } from './response-reader.js';
import type { Config } from './schema.js';
import { Transcript } from './transcript.js';
import { modelIn, sum, tokenCount, usageFieldsIn, usageOf } from './usage.js';

const SESSION_HEADERS = [
  'x-openclaw-session-key',
  'x-clawdbot-session-key',
  'x-moltbot-session-key',
  'x-agent-session',
];

/** What was measured of one request. Times are whole milliseconds. */
export interface Statistics {
  call: ModelCall;
  /** Whether a model was asked, and the client got all of its answer. */
  answered: boolean;
  session: string | undefined;
  model: string | undefined;
  input: number | undefined;
  output: number | undefined;
  duration: number;
  /** Only for a stream. */
  firstToken: number | undefined;
  /** By key. Of attributes that share one, such as `answer` for streams and for whole responses, any may supply it. */
  values: Map<string, unknown>;
}

/** Follows one request and its response. */
export class CallObserver {
  private readonly startedAt = performance.now();
  private readonly call: ModelCall = { completions: [] };
  private readonly requestBody = new BoundedBody();
  private readonly request;
  private readonly reader: ResponseReader;
  private readonly transcript: Transcript;
  private readonly folded = new Map<Attribute, unknown>();
  private usageFields: JsonObject = {};
  private model = '';
  private firstEventAt: number | undefined = undefined;
  private firstTokenAt: number | undefined = undefined;

  constructor(
    private readonly flow: Flow,
    private readonly config: Config,
  ) {
    const { exchange } = flow;
    // Later stages change the head.
    this.request = { path: pathOf(exchange.request.target), headers: exchange.request.headers.clone() };
    this.transcript = new Transcript(config.value_length_limit);
    flow.set(modelCall, this.call);
    exchange.body?.tap({ write: (chunk) => this.requestBody.add(chunk), end() {}, abort() {} });
    this.reader = new ResponseReader(exchange, config.enable_content_types, this.call, (event) => {
      this.readEvent(event);
      this.firstEventAt ??= performance.now();
      // A stream opens with an event that names the role, often well before the first token.
      if (this.transcript.begun) this.firstTokenAt ??= performance.now();
    });
  }

  finish(): Statistics {
    const { config, call, transcript } = this;
    const duration = Math.round(performance.now() - this.startedAt);
    const response = call.completions.at(-1) ?? (this.reader.body && parseJson(this.reader.body.bytes));
    // Without `alt=sse`, Gemini sends its events as one array.
    if (Array.isArray(response)) {
      for (const event of response.filter(isObject)) this.readEvent(event);
    } else {
      this.read(asObject(response));
    }

    const usage = usageOf(this.usageFields);
    const earlier = call.completions.slice(0, -1).map((one) => usageOf(usageFieldsIn(asObject(one))));
    const { headers: requestHeaders, path } = this.request;
    const request = call.maskedRequest ? parseJson(call.maskedRequest) : this.parsedRequest();
    const values = this.values({
      requestHeaders,
      request,
      responseHeaders: this.reader.head?.headers,
      response,
      transcript,
      usage,
    });

    const standard = !config.disable_openai_usage;
    const asked =
      asString(asObject(request ?? this.parsedRequest()).model) || /\/models\/([^/:]+)[:/]\w+$/.exec(path)?.[1];
    const model = values.get('model') ?? (standard ? this.model || call.provider?.model || asked : undefined);
    const total = (side: 'input' | 'output') =>
      tokenCount(values.get(`${side}_token`)) ??
      (standard ? sum([usage, ...earlier].map((one) => one[side])) : undefined);
    const sessionHeaders = config.session_id_header ? [config.session_id_header] : SESSION_HEADERS;
    const firstAt = this.firstTokenAt ?? this.firstEventAt;
    const { request: head, sent, outcome } = this.flow.exchange;
    // Many clients hang up as soon as they have read a stream's last event.
    const whole = outcome === 'complete' || this.reader.sawDone;
    return {
      call,
      answered: whole && head.method === 'POST' && !call.unasked && (sent?.status ?? 500) < 400,
      session: sessionHeaders.map((name) => headerIn(requestHeaders, name)).find(Boolean),
      model: model === undefined ? undefined : textOf(model),
      input: total('input'),
      output: total('output'),
      duration,
      firstToken: firstAt === undefined ? undefined : Math.round(firstAt - this.startedAt),
      values,
    };
  }

  private read(body: JsonObject): void {
    this.transcript.read(body);
    this.model = modelIn(body) || this.model;
    const fields = { ...this.usageFields, ...usageFieldsIn(body) };
    if (Object.keys(fields).length <= 64) this.usageFields = fields;
  }

  private readEvent(event: JsonObject): void {
    const { attributes, value_length_limit: limit } = this.config;
    this.read(event);
    for (const one of attributes) {
      if (one.fold) this.folded.set(one, one.fold(this.folded.get(one), event, limit));
    }
  }

  private parsedRequest(): unknown {
    try {
      return parseJson(decompressRequest(this.requestBody.bytes, this.request.headers, BODY_LIMIT));
    } catch {
      return undefined;
    }
  }

  private concealed(value: unknown): unknown {
    const { conceal } = this.call;
    const limit = this.config.value_length_limit;
    if (!conceal) return value;
    if (typeof value === 'string') return conceal(value.slice(0, limit + 1), value.length > limit);
    if (Array.isArray(value)) return value.map((item) => this.concealed(item));
    if (!isObject(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, this.concealed(item)]));
  }

  private values(seen: Observation): Map<string, unknown> {
    const { attributes } = this.config;
    const values = new Map<string, unknown>();
    for (const one of attributes) {
      const value = one.read ? one.read(seen) : this.folded.get(one);
      if (!isEmpty(value)) values.set(one.key, readsAnswer(one) ? this.concealed(value) : value);
    }
    for (const { key, default_value: fallback } of attributes) {
      if (fallback !== undefined && !values.has(key)) values.set(key, fallback);
    }
    return values;
  }
}
