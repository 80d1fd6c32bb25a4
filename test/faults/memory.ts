import { readFileSync } from 'node:fs';

const SAMPLE_MS = 200;

/** A process's private memory, in MiB. */
function rssAnon({ child }) {
  return Number(/^RssAnon:\s+(\d+)/m.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]) / 1024;
}

/** Samples the proxies' memory while `work` runs. Resolves to each one's `service` and `samples`. */
export async function watchMemory(proxies, work) {
  const series = proxies.map(({ service, proxy }) => ({ service, proxy, samples: [] }));
  const sample = () => series.forEach(({ proxy, samples }) => samples.push(rssAnon(proxy)));
  sample();
  const timer = setInterval(sample, SAMPLE_MS);
  await work().finally(() => clearInterval(timer));
  sample();
  return series;
}

export const peak = (samples) => Math.round(Math.max(...samples));

/** The median of each fifth of the samples. */
export function fifths(samples) {
  const size = Math.floor(samples.length / 5);
  const median = (part) => Math.round(part.sort((a, b) => a - b)[size >> 1]);
  return [0, 1, 2, 3, 4].map((i) => median(samples.slice(i * size, (i + 1) * size)));
}
