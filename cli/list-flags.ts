import type { Flag, ValueType } from './flags.js';

export const wholeNumber = (value: string, min: number, max: number): ValueType<number> => ({
  value,
  parse(given) {
    if (/^\d+$/.test(given) && Number(given) >= min && Number(given) <= max) return Number(given);
    throw new Error(`"${given}" is not a whole number from ${min} to ${max}`);
  },
});

export const port = wholeNumber('PORT', 1, 65_535);

/** Values with commas between them. The flag may be repeated, or empty. */
export function list<Value>(type: ValueType<Value>, help: string): Flag<Value[]> {
  const read = (texts: string[]) =>
    texts
      .flatMap((given) => given.split(/[\s,]+/))
      .filter(Boolean)
      .map((item) => type.parse(item));
  return { help, value: `${type.value},...`, read };
}
