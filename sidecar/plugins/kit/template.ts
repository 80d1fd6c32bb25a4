import { didYouMean } from '../../../core/schema/likely-word.js';
import { UserError } from '../../../core/user-error.js';
import type { Flow } from '../../routing/flow.js';

import { variable, variableNames } from './variables.js';
import type { Value, Variable } from './variables.js';

/** `\$`, `${name}`, or `$name`. */
const PLACEHOLDER = /(\\\$|\$\{[^}]*\}|\$[A-Za-z_]\w*)/;
/** A header's name may keep its dashes when the variable stands alone, as in `$http_x-user`. */
const LONE_HEADER = /^\$(?:sent_|upstream_)?http_[\w-]*\w$/;

export function requireVariable(name: string): Variable {
  const found = variable(name);
  if (!found) throw new UserError(`there is no variable $${name}${didYouMean(name, variableNames)}`);
  return found;
}

/** Text with `$variables` in it, compiled. */
export class Template {
  /** The variables that it reads, without `$`. */
  readonly names: string[] = [];
  private readonly parts: (string | Variable)[];

  /** `compile` may put something else in a variable's place, such as a redaction. */
  constructor(
    readonly source: string,
    compile: (name: string) => Variable = requireVariable,
  ) {
    const pieces = LONE_HEADER.test(source) ? ['', source] : source.split(PLACEHOLDER);
    this.parts = pieces
      .map((piece, i) => {
        if (i % 2 === 0) return piece;
        if (piece === '\\$') return '$';
        const name = piece.replace(/^\$\{?|\}$/g, '').trim();
        this.names.push(name);
        return compile(name);
      })
      .filter((part) => part !== '');
  }

  /** A variable with no value adds nothing. */
  text(flow: Flow): string {
    return this.parts.map((part) => (typeof part === 'string' ? part : (part(flow) ?? ''))).join('');
  }

  /** Like `text`, but a variable that stands alone keeps its type, and may be absent. */
  value(flow: Flow): Value {
    const [only] = this.parts;
    return this.parts.length === 1 && typeof only === 'function' ? only(flow) : this.text(flow);
  }
}
