export const logLevels = ['debug', 'info', 'warn', 'error'] as const;
export type LogLevel = (typeof logLevels)[number];
export type LogFields = Record<string, unknown>;

/** Lines beyond this much unwritten output are dropped: a stalled log reader must not fill the heap. */
const MAX_BACKLOG_BYTES = 1 << 20;

let threshold = logLevels.indexOf('info');

export function setLogLevel(level: LogLevel): void {
  threshold = logLevels.indexOf(level);
}

/** The text of anything thrown. */
export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join('; ');
  return error instanceof Error ? error.message : String(error);
}

function writer(level: LogLevel): (message: string, fields?: LogFields) => void {
  const rank = logLevels.indexOf(level);
  return (message, fields) => {
    if (rank < threshold || process.stderr.writableLength > MAX_BACKLOG_BYTES) return;
    const entry = { time: new Date().toISOString(), level, message, ...fields };
    const line = JSON.stringify(entry, (_, value: unknown) => (value instanceof Error ? messageOf(value) : value));
    process.stderr.write(`${line}\n`);
  };
}

/** One JSON object a line, on standard error. */
export const log = { debug: writer('debug'), info: writer('info'), warn: writer('warn'), error: writer('error') };
