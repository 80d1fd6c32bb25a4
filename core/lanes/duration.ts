/** One or more of a number and its unit, as Kubernetes writes them: `90s`, `5m`, `1h30m`. */
export const DURATION_PATTERN = /^(?:\d{1,6}(?:\.\d+)?[smh]){1,3}$/;

const UNIT_MS = { s: 1000, m: 60_000, h: 3_600_000 };

export function durationMs(text: string): number {
  const parts = [...text.matchAll(/([\d.]+)([smh])/g)];
  return parts.reduce((sum, [, count, unit]) => sum + Number(count) * UNIT_MS[unit as keyof typeof UNIT_MS], 0);
}

/** In its two largest units: `45s`, `4m10s`, `2h5m`. */
export function formatDuration(ms: number): string {
  const seconds = Math.max(Math.round(ms / 1000), 0);
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  const part = (count: number, unit: string) => (count > 0 ? `${count}${unit}` : '');
  return (hours > 0 ? `${hours}h${part(minutes, 'm')}` : part(minutes, 'm') + part(seconds % 60, 's')) || '0s';
}
