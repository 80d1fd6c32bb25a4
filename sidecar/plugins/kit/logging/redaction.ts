import type { Variable } from '../variables.js';
import { requireVariable } from '../template.js';

export const REDACTED = '[redacted]';

const CREDENTIAL =
  /authori[sz]ation|cookie|token|secret|passw(?:or)?d|credential|session|sessid|signature|assertion|jwt|(?:api|access|private|subscription)-?key|(?:^|-)(?:auth|authentication|key|sid)$/;

const normal = (name: string) => name.toLowerCase().replaceAll('_', '-');

/** Decides which headers hold credentials. */
export class Redaction {
  private readonly hidden: Set<string>;
  private readonly shown: Set<string>;

  constructor(config: { redact_headers: string[]; reveal_headers: string[] }) {
    this.hidden = new Set(config.redact_headers.map(normal));
    this.shown = new Set(config.reveal_headers.map(normal));
  }

  hides(header: string): boolean {
    const name = normal(header);
    return this.hidden.has(name) || (CREDENTIAL.test(name) && !this.shown.has(name));
  }

  /** A variable for a `log_format`. One cookie is judged by its own name, so that `$cookie_uid` is of use. */
  readonly variable = (name: string): Variable => {
    const read = requireVariable(name);
    const [, kind, field] = /^(?:sent_|upstream_)?(http|cookie)_(.+)/.exec(name) ?? [];
    if (field === undefined || !this.hides(field) || (kind === 'cookie' && this.shown.has('cookie'))) return read;
    return (flow) => (read(flow) === undefined ? undefined : REDACTED);
  };
}
