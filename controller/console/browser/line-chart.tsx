import type { ComponentChildren } from 'preact';
import { useRef, useState } from 'preact/hooks';
import type { Chart } from '../views.js';
import { useWidth } from './use-width.js';

export interface Line {
  name: string;
  /** A class. */
  colour: string;
  values: (number | null)[];
}

const HEIGHT = 150;
const LEFT = 50;
const RIGHT = 6;
const TOP = 8;
const BOTTOM = 22;

/** The next of 1, 2, 4, 6, 8 times a power of ten, which all halve neatly. */
function roundUp(value: number): number {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 4, 6, 8].find((step) => step * unit >= value) ?? 10);
}

const clock = (time: number, seconds = false) =>
  new Date(time).toLocaleTimeString([], {
    hour: '2-digit',
    minute: '2-digit',
    second: seconds ? '2-digit' : undefined,
    hourCycle: 'h23',
  });

export function LineChart(props: {
  title: string;
  chart: Chart | undefined;
  lines: Line[];
  format: (value: number) => string;
  /** The top of the scale while every value is below it. */
  least: number;
  tools?: ComponentChildren;
}) {
  const { title, chart, lines, format, least, tools } = props;
  const frame = useRef<HTMLDivElement>(null);
  const width = useWidth(frame);
  const [pointer, setPointer] = useState<number>();
  const { from = 0, to = 1, times = [] } = chart ?? {};

  const most = roundUp(Math.max(least, ...lines.flatMap(({ values }) => values.map((value) => value ?? 0))));
  const x = (time: number) => LEFT + ((time - from) / (to - from)) * (width - LEFT - RIGHT);
  const y = (value: number) => HEIGHT - BOTTOM - (value / most) * (HEIGHT - BOTTOM - TOP);
  const distance = (index: number) => Math.abs(x(times[index]!) - (pointer ?? Infinity));
  const shown = times.reduce((best, _, index) => (distance(index) <= distance(best) ? index : best), 0);
  const hovered = pointer === undefined ? undefined : times[shown];
  // `h0` draws a lone value as a dot.
  const pathOf = ({ values }: Line) =>
    values
      .map((value, i) =>
        value === null
          ? ''
          : `${(values[i - 1] ?? null) === null ? 'M' : 'L'}${x(times[i]!).toFixed(1)} ${y(value).toFixed(1)}h0`,
      )
      .join('');

  return (
    <figure class="chart" aria-label={title}>
      <figcaption>
        <h3>{title}</h3>
        <span class="muted">{hovered && clock(hovered, true)}</span>
        <div class="tools">{tools}</div>
      </figcaption>
      <div ref={frame} class="plot">
        <svg
          width={width}
          height={HEIGHT}
          onPointerMove={(event) => setPointer(event.offsetX)}
          onPointerLeave={() => setPointer(undefined)}
        >
          {[0, most / 2, most].map((value) => (
            <g key={value}>
              <path class="grid" d={`M${LEFT} ${y(value)}H${width - RIGHT}`} />
              <text class="tick end" x={LEFT - 8} y={y(value) + 4}>
                {value === 0 ? 0 : format(value)}
              </text>
            </g>
          ))}
          {chart &&
            ['start', 'middle', 'end'].map((anchor, i) => (
              <text key={anchor} class={`tick ${anchor}`} x={x(from + ((to - from) * i) / 2)} y={HEIGHT - 4}>
                {clock(from + ((to - from) * i) / 2)}
              </text>
            ))}
          {hovered && <path class="cursor" d={`M${x(hovered)} ${TOP}V${HEIGHT - BOTTOM}`} />}
          {lines.map((line) => (
            <path key={line.name} class={`line ${line.colour}`} d={pathOf(line)} />
          ))}
        </svg>
        {lines.length === 0 && <p class="blank">{chart ? 'No requests in this range' : 'Loading…'}</p>}
      </div>
      <ul class="legend">
        {lines.map(({ name, colour, values }) => (
          <li key={name} class={colour}>
            {name} <strong>{typeof values[shown] === 'number' ? format(values[shown]) : '–'}</strong>
          </li>
        ))}
      </ul>
    </figure>
  );
}
