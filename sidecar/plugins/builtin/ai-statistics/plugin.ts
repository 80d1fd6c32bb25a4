import { definePlugin, pathOf } from '../../kit/index.js';
import { consumerOf } from '../../kit/ai/index.js';
import { ModelMetrics } from './model-metrics.js';
import { record } from './record.js';
import { schema } from './schema.js';
import { CallObserver } from './call-observer.js';

export const plugin = definePlugin({
  schema,
  create(written, context) {
    const config = { ...written, enable_content_types: written.enable_content_types.map((type) => type.toLowerCase()) };
    // Gemini's methods follow the model's name after a colon.
    const suffixes = config.enable_path_suffixes.flatMap((suffix) => [suffix, suffix.replace(/^\/(?=\w+$)/, ':')]);
    const everyPath = suffixes.length === 0 || suffixes.includes('*');
    const metrics = context.shared('ai-statistics', () => new ModelMetrics(context.metrics));

    return {
      request(flow, next) {
        const path = pathOf(flow.exchange.request.target);
        if (everyPath || suffixes.some((suffix) => path.endsWith(suffix))) {
          const observer = new CallObserver(flow, config);
          const consumer = consumerOf(flow);
          flow.exchange.onDone(() => {
            const statistics = observer.finish();
            record(flow, statistics, config);
            metrics.count(flow, consumer, statistics);
          });
        }
        next(flow);
      },
    };
  },
});
