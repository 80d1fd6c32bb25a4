// Reads the gateway's metrics, and divides them as a Prometheus query would.
const PREFIX = 'route_upstream_model_consumer_metric_';

/** One row for each lane and model, with averages per request. */
export function compareLanes(metrics) {
  const totals = new Map();
  for (const [, name, model, lane, value] of metrics.matchAll(
    /^(\w+)\{.*ai_model="([^"]*)".*lane="([^"]*)"\} (\S+)$/gm,
  )) {
    const total = totals.get(`${lane} ${model}`) ?? { lane, model };
    const key = name.replace(PREFIX, '');
    totals.set(`${lane} ${model}`, { ...total, [key]: (total[key] ?? 0) + Number(value) });
  }
  return [...totals.values()].map(({ lane, model, llm_duration_count: requests, ...total }) => ({
    lane,
    model,
    requests,
    'input tokens': (total.input_token / requests).toFixed(1),
    'output tokens': (total.output_token / requests).toFixed(1),
    'first token ms': (total.llm_first_token_duration / total.llm_stream_duration_count).toFixed(0),
    'total ms': (total.llm_service_duration / requests).toFixed(0),
    'cost per 1000': ((total.lanemesh_ai_cost_total / requests) * 1000).toFixed(2),
  }));
}

export function formatTable(rows) {
  const lines = [Object.keys(rows[0]), ...rows.map((row) => Object.values(row).map(String))];
  const width = (column) => Math.max(...lines.map((cells) => cells[column].length));
  return lines
    .map((cells) =>
      cells
        .map((cell, column) => cell.padEnd(width(column)))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}
