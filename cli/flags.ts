import { parseArgs } from 'node:util';
import { parseAddress } from '../core/address.js';
import type { Address } from '../core/address.js';
import { messageOf } from '../core/log.js';
import { A_DURATION, LONGEST_TIMER_MS, parseDuration } from '../core/schema/duration.js';
import { UserError } from '../core/user-error.js';

export interface Flag<Value> {
  help: string;
  /** What the usage text shows for the value. A flag without one is a switch. */
  value?: string;
  short?: string;
  /** As the user would type it. */
  default?: string;
  /** The command does not run without it. */
  needed?: boolean;
  /** Turns the texts given for the flag, which may be none, into its value. It throws to refuse them. */
  read(texts: string[]): Value;
}

export type Flags = Record<string, Flag<unknown>>;
export type FlagValues<Declared extends Flags> = { [Name in keyof Declared]: ReturnType<Declared[Name]['read']> };

/** A kind of value: its name in the usage text, and how to read it. */
export interface ValueType<Value> {
  value: string;
  parse(text: string): Value;
}

export const text = (value: string): ValueType<string> => ({ value, parse: (given) => given });

export const address: ValueType<Address> = {
  value: 'HOST:PORT',
  parse(given) {
    // A pod's spec says [$(POD_IP)]:PORT, since it cannot know the address's family.
    const parsed = parseAddress(given.replace(/^\[([\d.]+)\]/, '$1'));
    if (!parsed) throw new Error(`"${given}" is not HOST:PORT, such as 127.0.0.1:8080 or [::1]:8080`);
    return parsed;
  },
};

export const number = (min: number, max: number): ValueType<number> => ({
  value: 'N',
  parse(given) {
    const value = given.trim() === '' ? NaN : Number(given);
    if (!(value >= min && value <= max)) throw new Error(`"${given}" is not a number from ${min} to ${max}`);
    return value;
  },
});

/** In milliseconds. A bare number is seconds. */
export const duration: ValueType<number> = {
  value: 'DURATION',
  parse(given) {
    const ms = parseDuration(given);
    if (ms === undefined) throw new Error(`"${given}" is not ${A_DURATION}`);
    return Math.min(ms, LONGEST_TIMER_MS);
  },
};

export const oneOf = <const Choice extends string>(choices: readonly Choice[]): ValueType<Choice> => ({
  value: choices.join('|'),
  parse(given) {
    const choice = choices.find((choice) => choice === given);
    if (choice === undefined) throw new Error(`"${given}" is not one of ${choices.join(', ')}`);
    return choice;
  },
});

type Extras = Pick<Flag<unknown>, 'short' | 'default'>;

export function optional<Value>(type: ValueType<Value>, help: string, extras?: Extras): Flag<Value | undefined> {
  return {
    help,
    value: type.value,
    ...extras,
    read: (texts) => (texts.length ? type.parse(texts.at(-1)!) : undefined),
  };
}

/** A flag that always has a value: the user's, or `extras.default`. */
export function required<Value>(type: ValueType<Value>, help: string, extras?: Extras): Flag<Value> {
  const read = (texts: string[]) => {
    if (texts.length === 0) throw new Error(`is required (${help})`);
    return type.parse(texts.at(-1)!);
  };
  return { help, value: type.value, ...extras, needed: extras?.default === undefined, read };
}

export function repeated<Value>(type: ValueType<Value>, help: string, extras?: Extras): Flag<Value[]> {
  return { help, value: type.value, ...extras, read: (texts) => texts.map((given) => type.parse(given)) };
}

export function toggle(help: string, extras?: Pick<Extras, 'short'>): Flag<boolean> {
  const read = (texts: string[]) => {
    const given = texts.at(-1) ?? 'false';
    if (!/^(?:true|false|1|0)$/i.test(given)) throw new Error(`"${given}" is not true or false`);
    return /^(?:true|1)$/i.test(given);
  };
  return { help, ...extras, read };
}

function variableOf(flag: string): string {
  return `LANEMESH_${flag.toUpperCase().replaceAll('-', '_')}`;
}

/** Reads flags, then `LANEMESH_*` variables, then defaults. Every mistake is reported at once. */
export function parseFlags<Declared extends Flags>(
  flags: Declared,
  args: string[],
  env: NodeJS.ProcessEnv,
): { values: FlagValues<Declared>; operands: string[] } {
  const options = Object.fromEntries(
    Object.entries(flags).map(([name, { value, short }]) => [
      name,
      { type: value === undefined ? ('boolean' as const) : ('string' as const), ...(short && { short }) },
    ]),
  );
  const problems: string[] = [];
  const operands: string[] = [];
  const given = new Map<string, string[]>();
  const valueless = new Set<string>();
  for (const token of parseArgs({ args, options, strict: false, tokens: true }).tokens) {
    if (token.kind === 'positional') operands.push(token.value);
    if (token.kind !== 'option') continue;
    const flag = Object.hasOwn(flags, token.name) ? flags[token.name] : undefined;
    const lacksValue = token.value === undefined || (!token.inlineValue && /^-(?:-|[a-z]$)/i.test(token.value));
    if (!flag) problems.push(`${token.rawName} is not a flag of this command; see --help`);
    else if (flag.value !== undefined && lacksValue) {
      problems.push(`${token.rawName} needs a value: ${flag.value}`);
      valueless.add(token.name);
    } else {
      // kubectl takes -o=yaml, where parseArgs leaves the sign in the value.
      const value = token.inlineValue && !token.rawName.startsWith('--') ? token.value.replace(/^=/, '') : token.value;
      given.set(token.name, [...(given.get(token.name) ?? []), value ?? 'true']);
    }
  }

  const values: Record<string, unknown> = {};
  for (const [name, flag] of Object.entries(flags)) {
    if (valueless.has(name)) continue;
    const variable = env[variableOf(name)];
    const fallback = variable || flag.default;
    try {
      values[name] = flag.read(given.get(name) ?? (fallback === undefined ? [] : [fallback]));
    } catch (error) {
      problems.push(`${variable && !given.has(name) ? variableOf(name) : `--${name}`} ${messageOf(error)}`);
    }
  }
  if (problems.length > 0) throw new UserError(problems.join('\n'));
  return { values: values as FlagValues<Declared>, operands };
}
