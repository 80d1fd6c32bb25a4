import { didYouMean } from '../core/schema/likely-word.js';
import { UserError } from '../core/user-error.js';

/** The CRDs' short names, as kubectl takes them, and `group`. */
const shortNames = new Map([
  ['lg', 'lanegroup'],
  ['group', 'lanegroup'],
  ['ln', 'lane'],
  ['lmp', 'plugin'],
]);

/** The kind that a word such as `lanes`, `LaneGroup` or `lane-groups` names. */
function kindNamed<Kind extends string>(word: string, kinds: readonly Kind[]): Kind {
  const singular = word
    .toLowerCase()
    .replace(/\.lanemesh\.io$/, '')
    .replace(/-|s$/g, '');
  const kind = kinds.find((kind) => kind.toLowerCase() === (shortNames.get(singular) ?? singular));
  if (kind) return kind;
  const words = kinds.map((kind) => `${kind.toLowerCase()}s`);
  throw new UserError(`"${word}" is not one of ${words.join(', ')}${didYouMean(word, words)}`);
}

/** Reads `KIND[,KIND] [NAME...]` or `KIND/NAME...`. A selection without a name is every one of its kind. */
export function parseSelections<Kind extends string>(
  operands: readonly string[],
  kinds: readonly Kind[],
): { kind: Kind; name?: string }[] {
  const [first = '', ...names] = operands;
  if (!first.includes('/')) {
    const selected = first.split(',').map((word) => kindNamed(word, kinds));
    return selected.flatMap((kind) => (names.length > 0 ? names.map((name) => ({ kind, name })) : [{ kind }]));
  }
  return operands.map((operand) => {
    const [, kind, name] = /^([^/]+)\/([^/]+)$/.exec(operand) ?? [];
    if (kind === undefined) throw new UserError(`"${operand}" is not KIND/NAME, such as lane/gray`);
    return { kind: kindNamed(kind, kinds), name };
  });
}
