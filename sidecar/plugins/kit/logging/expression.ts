import { RE2JS } from 're2js';
import { z } from 'zod';
import { quoted } from '../../../../core/schema/field-problem.js';
import { UserError } from '../../../../core/user-error.js';
import { AddressRanges } from '../../../../core/schema/address-ranges.js';
import type { Flow } from '../../../routing/flow.js';
import { compiledBy } from '../compiled-by.js';
import { requireVariable } from '../template.js';
import type { Value } from '../variables.js';

// The conditions of lua-resty-expr, which APISIX's `*_expr` fields hold.

export interface Expression {
  holds: (flow: Flow) => boolean;
  /** The variables that it reads, without `$`. */
  names: string[];
}

type Test = (value: Value) => boolean;

const numberIn = (value: unknown) => (value === undefined || value === '' ? NaN : Number(value));

function equals(operand: unknown): Test {
  if (typeof operand === 'number') return (value) => numberIn(value) === operand;
  if (typeof operand !== 'string' && typeof operand !== 'boolean') {
    throw new UserError(`cannot compare with ${quoted(operand)}`);
  }
  return (value) => value !== undefined && String(value) === String(operand);
}

const ordering = (holds: (left: number, right: number) => boolean) => (operand: unknown) => {
  const right = typeof operand === 'object' ? NaN : numberIn(operand);
  if (Number.isNaN(right)) throw new UserError(`${quoted(operand)} is not a number`);
  return (value: Value) => holds(numberIn(value), right);
};

const search = (flags: number) => (operand: unknown) => {
  if (typeof operand !== 'string') throw new UserError(`${quoted(operand)} is not a regular expression`);
  const pattern = RE2JS.compile(operand, flags);
  return (value: Value) => value !== undefined && pattern.matcher(String(value)).find();
};

function not(test: Test): Test {
  return (value) => !test(value);
}

const operators: Record<string, (operand: unknown) => Test> = {
  '==': equals,
  '~=': (operand) => not(equals(operand)),
  '>': ordering((left, right) => left > right),
  '>=': ordering((left, right) => left >= right),
  '<': ordering((left, right) => left < right),
  '<=': ordering((left, right) => left <= right),
  '~~': search(0),
  '~*': search(RE2JS.CASE_INSENSITIVE),
  in(operand) {
    if (!Array.isArray(operand)) throw new UserError(`"in" takes a list, not ${quoted(operand)}`);
    const tests = operand.map(equals);
    return (value) => tests.some((test) => test(value));
  },
  has(operand) {
    const test = equals(operand);
    return (value) => typeof value === 'string' && value.split(',').some((item) => test(item.trim()));
  },
  ipmatch(operand) {
    const ranges = new AddressRanges([operand].flat().map(String));
    return (value) => typeof value === 'string' && ranges.has(value);
  },
};

function comparison(items: unknown[], names: string[]): Expression['holds'] {
  const negated = items[1] === '!';
  const [written, operator, operand, ...rest] = negated ? items.toSpliced(1, 1) : items;
  if (typeof written !== 'string' || typeof operator !== 'string' || operand === undefined || rest.length > 0) {
    throw new UserError('a condition is [variable, operator, value], such as ["arg_debug", "==", "yes"]');
  }
  if (!Object.hasOwn(operators, operator.toLowerCase())) {
    throw new UserError(`${quoted(operator)} is not one of the operators ${Object.keys(operators).join(' ')}`);
  }
  const name = written.replace(/^\$/, '');
  const read = requireVariable(name);
  const test = operators[operator.toLowerCase()]!(operand);
  names.push(name);
  return (flow) => test(read(flow)) !== negated;
}

function compile(items: unknown, names: string[]): Expression['holds'] {
  if (!Array.isArray(items)) throw new UserError(`a condition is a list, not ${quoted(items)}`);
  const [first] = items as unknown[];
  const logic = typeof first === 'string' ? /^(!?)(AND|OR)$/i.exec(first) : undefined;
  if (logic === null) return comparison(items, names);
  const parts = items.slice(logic ? 1 : 0).map((item) => compile(item, names));
  const negated = logic?.[1] === '!';
  if (logic?.[2]!.toUpperCase() === 'OR') return (flow) => parts.some((holds) => holds(flow)) !== negated;
  return (flow) => parts.every((holds) => holds(flow)) !== negated;
}

/** The schema of an `*_expr` field. */
export const expression = z
  .array(z.unknown())
  .transform(
    compiledBy((items): Expression => {
      const names: string[] = [];
      return { holds: compile(items, names), names };
    }),
  )
  .meta({ title: 'conditions' });
