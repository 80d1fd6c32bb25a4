import { BASE } from '../../kit/index.js';
import type { Flow, Metrics } from '../../kit/index.js';
import { shortened } from './record.js';
import type { Statistics } from './call-observer.js';

const LABELS = ['ai_route', 'ai_cluster', 'ai_model', 'ai_consumer', 'lane'];
const MAX_MODELS = 64;
const MAX_CONSUMERS = 256;
/** Below the metric registry's own limit, past which a series would lose its `lane` label too. */
const MAX_CONSUMER_SERIES = 2048;

/** The values of a label that clients choose. Past the limit, new ones are `other`. */
class BoundedLabel {
  private readonly seen = new Set<string>();

  constructor(private readonly limit: number) {}

  admits(value: string): boolean {
    if (this.seen.size < this.limit) this.seen.add(value);
    return this.seen.has(value);
  }

  of(value: string): string {
    const short = shortened(value, 100);
    return this.admits(short) ? short : 'other';
  }
}

/** One for the process, so that the bounds on labels outlive a reload as the counts do. */
export class ModelMetrics {
  private readonly models = new BoundedLabel(MAX_MODELS);
  private readonly consumers = new BoundedLabel(MAX_CONSUMERS);
  private readonly series = new BoundedLabel(MAX_CONSUMER_SERIES);
  private readonly counters;

  constructor(metrics: Metrics) {
    const counter = (name: string, help: string) =>
      metrics.counter(`route_upstream_model_consumer_metric_${name}`, help, LABELS);
    this.counters = {
      input: counter('input_token', 'Input tokens.'),
      output: counter('output_token', 'Output tokens.'),
      duration: counter('llm_service_duration', 'Milliseconds that answered requests took.'),
      requests: counter('llm_duration_count', 'Answered requests.'),
      firstToken: counter('llm_first_token_duration', 'Milliseconds that streams took to their first token.'),
      streams: counter('llm_stream_duration_count', 'Streams.'),
      cost: metrics.counter('lanemesh_ai_cost_total', "The price of the tokens, by the providers' options.", LABELS),
    };
  }

  count(
    flow: Flow,
    consumer: string | undefined,
    { call, answered, model, input, output, duration, firstToken }: Statistics,
  ): void {
    // A refusal is quick, and would make a failing lane look fast. Tokens that were spent on the way to one still count.
    if (!answered && !input && !output) return;

    const { provider } = call;
    const modelLabels = [
      flow.route?.ingress ?? flow.service,
      provider?.name ?? flow.service,
      this.models.of(model ?? 'unknown'),
    ];
    const lane = flow.lane || BASE;
    let caller = consumer === undefined ? 'none' : this.consumers.of(consumer);
    if (consumer !== undefined && !this.series.admits(JSON.stringify([modelLabels, caller, lane]))) caller = 'other';
    const add = (name: keyof typeof this.counters, amount: number | undefined) => {
      if (amount !== undefined) this.counters[name].with(...modelLabels, caller, lane).value += amount;
    };

    add('input', input);
    add('output', output);
    if (provider?.inputCost !== undefined || provider?.outputCost !== undefined) {
      add('cost', ((input ?? 0) * (provider.inputCost ?? 0) + (output ?? 0) * (provider.outputCost ?? 0)) / 1e6);
    }
    if (!answered) return;
    add('duration', duration);
    add('requests', 1);
    add('firstToken', firstToken);
    add('streams', firstToken === undefined ? undefined : 1);
  }
}
