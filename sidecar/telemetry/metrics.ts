// A registry of its own, because a request here updates a cell that it already holds. General libraries hash the labels
// on every update, which would cost more than parsing the request.

/** Beyond this many series, a metric counts new label sets under the value `other`. */
const MAX_SERIES = 4096;
const OTHER = 'other';

export interface Cell {
  value: number;
}

export class Histogram {
  readonly counts: number[];
  sum = 0;

  constructor(readonly bounds: readonly number[]) {
    this.counts = new Array<number>(bounds.length + 1).fill(0);
  }

  observe(value: number): void {
    let bucket = 0;
    while (bucket < this.bounds.length && value > this.bounds[bucket]!) bucket++;
    this.counts[bucket]!++;
    this.sum += value;
  }

  /** Adds what another process has counted in the same buckets. */
  add(counts: readonly number[], sum: number): void {
    for (const [bucket, count] of counts.entries()) this.counts[bucket]! += count;
    this.sum += sum;
  }
}

function labelText(names: readonly string[], values: readonly string[]): string {
  const escape = (value: string) => value.replace(/[\\"\n]/g, (found) => (found === '\n' ? '\\n' : `\\${found}`));
  return names.map((name, i) => `${name}="${escape(values[i] ?? '')}"`).join();
}

const sample = (name: string, labels: string, value: number) => `${name}${labels && `{${labels}}`} ${value}\n`;

/** The series of one metric. Keep what `with` returns: the look-up is the slow part. */
export class Family<Series> {
  readonly series = new Map<string, Series>();

  constructor(
    private readonly labels: readonly string[],
    private readonly create: () => Series,
  ) {}

  with(...values: string[]): Series {
    let key = labelText(this.labels, values);
    if (!this.series.has(key) && this.series.size >= MAX_SERIES) {
      key = labelText(
        this.labels,
        this.labels.map(() => OTHER),
      );
    }
    let series = this.series.get(key);
    if (!series) {
      series = this.create();
      this.series.set(key, series);
    }
    return series;
  }
}

/** Metrics in the Prometheus text format. Declaring a name again gives the same metric, so counts outlive a reload. */
export class Metrics {
  private readonly declared = new Map<string, { header: string; family?: Family<unknown>; samples: () => string }>();

  counter(name: string, help: string, labels: readonly string[]): Family<Cell> {
    return this.declare(name, 'counter', help, new Family(labels, () => ({ value: 0 })), (key, cell) =>
      sample(name, key, cell.value),
    );
  }

  histogram(name: string, help: string, labels: readonly string[], bounds: readonly number[]): Family<Histogram> {
    return this.declare(
      name,
      'histogram',
      help,
      new Family(labels, () => new Histogram(bounds)),
      (key, { counts, sum }) => {
        let total = 0;
        const others = key === '' ? '' : `${key},`;
        const buckets = counts.map((count, i) => {
          total += count;
          return sample(`${name}_bucket`, `${others}le="${bounds[i] ?? '+Inf'}"`, total);
        });
        return buckets.join('') + sample(`${name}_sum`, key, sum) + sample(`${name}_count`, key, total);
      },
    );
  }

  /** `read` runs at each scrape, and gives label values with their number. */
  gauge(name: string, help: string, labels: readonly string[], read: () => [string[], number][]): void {
    const samples = () =>
      read()
        .map(([values, value]) => sample(name, labelText(labels, values), value))
        .join('');
    this.declared.set(name, { header: header(name, 'gauge', help), samples });
  }

  render(): string {
    return [...this.declared.values()].map(({ header, samples }) => header + samples()).join('');
  }

  private declare<Series>(
    name: string,
    type: string,
    help: string,
    family: Family<Series>,
    render: (key: string, series: Series) => string,
  ): Family<Series> {
    const existing = this.declared.get(name)?.family;
    if (existing) return existing as Family<Series>;
    const samples = () => [...family.series].map(([key, series]) => render(key, series)).join('');
    this.declared.set(name, { header: header(name, type, help), family, samples });
    return family;
  }
}

function header(name: string, type: string, help: string): string {
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
}
