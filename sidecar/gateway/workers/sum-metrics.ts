/** Gauges that every worker measures of the same thing, which a sum would multiply. */
const SAME_IN_ALL = /_(?:connected|ready|routes|mistakes)$/;
/** Gauges for which the replica's value is that of the oldest worker, or of the one that is worst off. */
const HIGHEST = /_(?:uptime_seconds|unreadable_documents|lanes_changing)$/;
/** Workers that disagree on it give 0, so that the replica does not pass for up to date while one of them is not. */
const AGREED = /_revision$/;

interface Metric {
  header: string;
  isGauge: boolean;
  samples: Map<string, number>;
}

/** How two workers' values of one series become the replica's. */
function mergerOf(name: string, isGauge: boolean): (a: number, b: number) => number {
  if (isGauge && SAME_IN_ALL.test(name)) return Math.min;
  if (isGauge && AGREED.test(name)) return (a, b) => (a === b ? a : 0);
  if (isGauge && HIGHEST.test(name)) return Math.max;
  return (a, b) => a + b;
}

/** Adds up pages in the Prometheus text format. `countsOnly` leaves gauges out, for a worker that is gone. */
export function sumMetrics(pages: readonly string[], countsOnly = false): string {
  const metrics = new Map<string, Metric>();
  for (const block of pages.flatMap((page) => page.split(/^(?=# HELP )/m)).filter(Boolean)) {
    const [help = '', type = '', ...lines] = block.trimEnd().split('\n');
    const [, , name = '', kind] = type.split(' ');
    const metric = metrics.get(name) ?? {
      header: `${help}\n${type}\n`,
      isGauge: kind === 'gauge',
      samples: new Map<string, number>(),
    };
    metrics.set(name, metric);
    const merge = mergerOf(name, metric.isGauge);
    for (const line of lines) {
      const series = line.slice(0, line.lastIndexOf(' '));
      const value = Number(line.slice(series.length));
      const before = metric.samples.get(series);
      metric.samples.set(series, before === undefined ? value : merge(before, value));
    }
  }
  return [...metrics.values()]
    .filter(({ isGauge }) => !(isGauge && countsOnly))
    .map(({ header, samples }) => header + [...samples].map(([series, value]) => `${series} ${value}\n`).join(''))
    .join('');
}
