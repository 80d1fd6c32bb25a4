import { useRef } from 'preact/hooks';
import { BASE } from '../../../core/lanes/tag.js';
import type { GroupView, Rates, Traffic } from '../views.js';
import { clipped, colourOf, count, latency, percent, rate, tagsOf } from './format.js';
import { useWidth } from './use-width.js';

const ENTRY_WIDTH = 176;
const NODE_WIDTH = 196;
const NODE_HEIGHT = 60;
const LEAST_COLUMN = 268;
const ROW = 88;
const HEAD = 28;
/** Errors below this share are everyday noise, and are not drawn in red. */
const FAILING = 0.01;

const top = (row: number) => HEAD + row * ROW + (ROW - NODE_HEIGHT) / 2;

function Box(props: {
  x: number;
  row: number;
  width: number;
  kind: string;
  title: string;
  aside?: string;
  line: string;
  alarm?: string;
  tip?: string;
}) {
  const { x, row, width, kind, title, aside, line, alarm, tip } = props;
  return (
    <g class={`node ${kind}${alarm ? ' failing' : ''}`} transform={`translate(${x} ${top(row)})`}>
      <title>{tip ?? title}</title>
      <rect width={width} height={NODE_HEIGHT} rx="10" />
      <text class="name" x="14" y="25">
        {clipped(title, aside ? 12 : 20)}
      </text>
      <text class="aside" x={width - 14} y="25">
        {aside}
      </text>
      <text class="metrics" x="14" y="45">
        {line}
        {alarm && <tspan class="alarm"> · {alarm}</tspan>}
      </text>
    </g>
  );
}

/**
 * The metrics of one box. It may serve several lanes, whose percentiles cannot be added, so the busiest one's is shown.
 */
function metricsOf(rates: readonly Rates[]): { line: string; alarm?: string } {
  const qps = rates.reduce((sum, one) => sum + one.qps, 0);
  if (qps === 0) return { line: 'No requests' };
  const errors = rates.reduce((sum, one) => sum + one.qps * one.errorShare, 0) / qps;
  if (errors >= FAILING) return { line: rate(qps), alarm: `${percent(errors)} errors` };
  const { p95 } = rates.reduce((a, b) => (b.qps > a.qps ? b : a));
  return { line: p95 === undefined ? rate(qps) : `${rate(qps)} · p95 ${latency(p95)}` };
}

/** One row a lane and one column a service, with a line for each way that requests really went. */
export function Chain({ group, traffic, entry }: { group: GroupView; traffic: Traffic; entry: string }) {
  const frame = useRef<HTMLDivElement>(null);
  const { order, nodes, edges } = traffic;
  const tags = tagsOf(group);
  const width = Math.max(useWidth(frame), ENTRY_WIDTH + 24 + order.length * LEAST_COLUMN);
  const column = (width - ENTRY_WIDTH - 24) / order.length;
  const left = (service: string) => 12 + ENTRY_WIDTH + (order.indexOf(service) + 1) * column - NODE_WIDTH;
  // A lane that nobody knows is served by base, and one that nobody served ends in its own row.
  const rowOf = (tag: string, lane: string) => Math.max(tags.indexOf(tag === 'none' ? lane : tag), 0);

  /** Lanes that share a base instance meet it at different heights, so that their lines stay apart. */
  const height = (row: number, lane: string) => {
    const lowered = row === 0 ? Math.min(Math.max(tags.indexOf(lane), 0) * 13, 26) : 0;
    return top(row) + NODE_HEIGHT / 2 + lowered;
  };

  const line = ({ lane, from, service, tag, qps, errorShare }: Traffic['edges'][number]) => {
    const x1 = from ? left(from.service) + NODE_WIDTH : 12 + ENTRY_WIDTH;
    const x2 = left(service);
    const y1 = height(rowOf(from?.tag ?? lane, lane), lane);
    const y2 = height(rowOf(tag, lane), lane);
    const gap = column - NODE_WIDTH;
    // A call that skips a service, or goes back, runs along the channel under its row.
    const channel = top(rowOf(tag, lane)) + NODE_HEIGHT + 8;
    const bend = (xa: number, ya: number, xb: number, yb: number) =>
      `C${xa + gap / 2} ${ya} ${xb - gap / 2} ${yb} ${xb} ${yb}`;
    const isNext = Math.abs(x2 - x1 - gap) < 1;
    const path = `M${x1} ${y1}${isNext ? bend(x1, y1, x2, y2) : `${bend(x1, y1, x1 + gap, channel)}H${x2 - gap}${bend(x2 - gap, channel, x2, y2)}`}`;
    const name = `${lane}: ${from ? `${from.service} (${from.tag})` : entry.toLowerCase()} to ${service} (${tag})`;
    return (
      <g key={name} class={`edge ${colourOf(group, lane)}`} role="img" aria-label={name}>
        <title>{`${name}, ${rate(qps)}, ${percent(errorShare)} errors`}</title>
        <path class="wire" d={path} />
        <path class="flow" d={path} />
        <path class="tip" d={`M${x2} ${y2}l-8 -4.5v9z`} />
      </g>
    );
  };

  const cell = (service: string, tag: string, row: number) => {
    const lanes = group.lanes.filter((lane) => lane.tag === tag);
    const all = group.services.find(({ name }) => name === service)?.instances.filter((one) => one.tag === tag) ?? [];
    const serving = all.filter((one) => !one.idle).length;
    const served = nodes.filter(
      (node) => node.service === service && (node.tag === 'none' ? node.lane : node.tag) === tag,
    );
    const fellBack = nodes.find(
      (node) => node.service === service && node.lane === tag && node.tag === BASE && row > 0,
    );
    const place = { x: left(service), row, width: NODE_WIDTH };
    if (serving > 0) {
      const aside = serving < all.length ? `${serving} of ${all.length} up` : count(serving, 'instance');
      const tip = [`${service} (${tag})`, ...all.map(({ address }) => address)].join('\n');
      return (
        <Box key={service} {...place} kind="present" title={service} aside={aside} tip={tip} {...metricsOf(served)} />
      );
    }
    const refuses = row === 0 || lanes.some(({ enabled, spec }) => enabled && spec.fallback === 'none');
    const words = refuses
      ? { line: served.length > 0 ? metricsOf(served).line : 'No instance', alarm: 'answers 503' }
      : { line: fellBack ? `${rate(fellBack.qps)} fall back to base` : 'Falls back to base' };
    return <Box key={service} {...place} kind="absent" title={service} {...words} />;
  };

  const isOff = (tag: string) => tag !== BASE && !group.lanes.some((lane) => lane.tag === tag && lane.enabled);
  return (
    <div class="chain" ref={frame}>
      <svg width={width} height={HEAD + tags.length * ROW}>
        <text class="heading" x="14" y="16">
          {entry}
        </text>
        {order.map((service) => (
          <text key={service} class="heading" x={left(service) + 2} y="16">
            {clipped(service, 28)}
          </text>
        ))}
        {tags.map((tag, row) => (
          <rect
            key={tag}
            class={`band ${colourOf(group, tag)}`}
            y={HEAD + row * ROW + 3}
            width={width}
            height={ROW - 6}
            rx="12"
          />
        ))}
        {edges.map(line)}
        {tags.map((tag, row) => (
          <g
            key={tag}
            class={`${colourOf(group, tag)}${isOff(tag) ? ' off' : ''}`}
            role="group"
            aria-label={`Row of ${tag}`}
          >
            <Box
              x={12}
              row={row}
              width={ENTRY_WIDTH}
              kind="entry"
              title={tag}
              aside={isOff(tag) ? 'off' : undefined}
              {...metricsOf(traffic.lanes.filter(({ lane }) => lane === tag))}
            />
            {order.map((service) => cell(service, tag, row))}
          </g>
        ))}
      </svg>
    </div>
  );
}
