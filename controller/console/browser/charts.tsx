import { useState } from 'preact/hooks';
import type { Chart, GroupView } from '../views.js';
import { usePolled } from './client.js';
import { Card, Choice, Problem, Select } from './controls.js';
import { colourOf, latency, percent, rate } from './format.js';
import { LineChart } from './line-chart.js';

const RANGES = ['5m', '15m', '1h', '6h', '24h'] as const;
const QUANTILES = ['p50', 'p95', 'p99'] as const;
const ERROR_UNITS = ['per second', 'share'] as const;

type LaneMetrics = Chart['lanes'][number];

export function Charts({ group }: { group: GroupView }) {
  const [range, setRange] = useState<(typeof RANGES)[number]>('5m');
  const [quantile, setQuantile] = useState<(typeof QUANTILES)[number]>('p95');
  const [unit, setUnit] = useState<(typeof ERROR_UNITS)[number]>('per second');
  const [service, setService] = useState('');
  const query = new URLSearchParams({ namespace: group.namespace, name: group.name, service, range });
  const { data: chart, error } = usePolled<Chart>(`chart?${query.toString()}`, range.endsWith('m') ? 2000 : 15_000);

  const lanes = chart?.lanes ?? [];
  const byLane = (values: (lane: LaneMetrics) => (number | null)[]) =>
    lanes.map((lane) => ({ name: lane.lane, colour: colourOf(group, lane.lane), values: values(lane) }));
  const withTotal = (column: 'qps' | 'errorQps') => {
    const values = chart?.times.map((_, i) => lanes.reduce((sum, lane) => sum + (lane[column][i] ?? 0), 0)) ?? [];
    return lanes.length === 0
      ? []
      : [{ name: 'total', colour: 'colour-total', values }, ...byLane((lane) => lane[column])];
  };
  const shares = byLane(({ qps, errorQps }) => qps.map((all, i) => (all ? (errorQps[i] ?? 0) / all : null)));

  const services = group.services.map(({ name }) => [name, `Service ${name}`] as const);
  const tools = (
    <>
      <Select
        label="Service"
        options={[['', 'Entering the group'], ...services]}
        value={service}
        onChange={setService}
      />
      <Choice label="Time range" values={RANGES} value={range} onChange={setRange} />
    </>
  );
  return (
    <Card title="Traffic" tools={tools}>
      <Problem text={error?.status ? error.message : undefined} />
      <div class="charts">
        <LineChart title="Requests" chart={chart} lines={withTotal('qps')} format={rate} least={1} />
        <LineChart
          title="Errors"
          chart={chart}
          {...(unit === 'share'
            ? { lines: shares, format: percent, least: 0.01 }
            : { lines: withTotal('errorQps'), format: rate, least: 1 })}
          tools={<Choice label="Unit of errors" values={ERROR_UNITS} value={unit} onChange={setUnit} />}
        />
        <LineChart
          title="Latency"
          chart={chart}
          lines={byLane((lane) => lane[quantile])}
          format={latency}
          least={0.001}
          tools={<Choice label="Percentile" values={QUANTILES} value={quantile} onChange={setQuantile} />}
        />
      </div>
    </Card>
  );
}
