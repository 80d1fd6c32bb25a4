import { quoted } from '../../../../core/schema/field-problem.js';
import { LONGEST_TIMER_MS, parseDuration } from '../../../../core/schema/duration.js';
import { didYouMean } from '../../../../core/schema/likely-word.js';
import { isToken } from '../../../proxy/headers.js';
import type { SecretName, ServiceName } from '../../sources/objects.js';

/** A kind of annotation value: what the reference page calls it, and how to read it. */
export interface ValueType<Value> {
  name: string;
  /** `text` is trimmed; `namespace` is the Ingress's. It throws to refuse the text. */
  parse(text: string, namespace: string): Value;
}

export function refuse(text: string, expected: string): never {
  throw new Error(`${quoted(text)} is not ${expected}`);
}

export function matching(name: string, pattern: RegExp, expected: string): ValueType<string> {
  return { name, parse: (given) => (pattern.test(given) ? given : refuse(given, expected)) };
}

export const anyText: ValueType<string> = { name: 'text', parse: (given) => given };

/** Text that can stand in a header. */
export const line = matching('text', /^(?:\t|\P{Cc})*$/u, 'one line of text');

export const token = (name: string): ValueType<string> => ({
  name,
  parse: (given) => (isToken(given) ? given : refuse(given, `a ${name}`)),
});

export const headerName = token('header name');

export const flag: ValueType<boolean> = {
  name: '`true` or `false`',
  parse(given) {
    if (/^(?:true|t|1|on|yes)$/i.test(given)) return true;
    if (/^(?:false|f|0|off|no)$/i.test(given)) return false;
    return refuse(given, 'true or false');
  },
};

export function integer(min: number, max = 1e9): ValueType<number> {
  const range = max === 1e9 ? `from ${min}` : `from ${min} to ${max}`;
  return {
    name: `whole number ${range}`,
    parse: (given) =>
      /^\d+$/.test(given) && +given >= min && +given <= max ? +given : refuse(given, `a whole number ${range}`),
  };
}

export function decimal(max = 1e9): ValueType<number> {
  const name = max === 1e9 ? 'number from 0' : `number from 0 to ${max}`;
  return {
    name,
    parse: (given) => (/^\d+(?:\.\d+)?$/.test(given) && +given <= max ? +given : refuse(given, `a ${name}`)),
  };
}

/** In milliseconds. Zero, which sets no limit, is undefined. */
export const duration: ValueType<number | undefined> = {
  name: 'seconds, or a time such as `500ms`',
  parse(given) {
    const ms = parseDuration(given) ?? refuse(given, 'a number of seconds');
    return Math.min(Math.ceil(ms), LONGEST_TIMER_MS) || undefined;
  },
};

/** Letter case is ignored. */
export function oneOf<const Choice extends string>(...choices: Choice[]): ValueType<Choice> {
  return {
    name: choices.map((choice) => `\`${choice}\``).join(', '),
    parse: (given) =>
      choices.find((choice) => choice.toLowerCase() === given.toLowerCase()) ??
      refuse(given, `one of ${choices.join(', ')}${didYouMean(given, choices)}`),
  };
}

export function listOf<Item>(item: ValueType<Item>, separator = /[\s,]+/): ValueType<Item[]> {
  return {
    name: `list: ${item.name}`,
    parse: (given, namespace) =>
      given
        .split(separator)
        .map((part) => part.trim())
        .filter(Boolean)
        .map((part) => item.parse(part, namespace)),
  };
}

export const secretName: ValueType<SecretName> = {
  name: '`NAME` or `NAMESPACE/NAME`',
  parse(given, own) {
    const [, namespace = own, name] =
      /^(?:([\w.-]+)\/)?([\w.-]+)$/.exec(given) ?? refuse(given, 'NAME or NAMESPACE/NAME');
    return { namespace, name: name!, foreign: namespace !== own };
  },
};

export const portOf = (text: string | undefined) => (text !== undefined && /^\d+$/.test(text) ? Number(text) : text);

export const serviceName: ValueType<ServiceName> = {
  name: '`[NAMESPACE/]NAME[:PORT]`',
  parse(given, own) {
    const [, namespace = own, name, port] =
      /^(?:([\w.-]+)\/)?([\w.-]+)(?::([\w-]+))?$/.exec(given) ?? refuse(given, 'a service, such as shop/cart:80');
    return { namespace, name: name!, port: portOf(port) };
  },
};

export const hostName: ValueType<string> = {
  name: 'host, or `*.example.com`',
  parse: (given) =>
    /^(?:\*\.)?[\w-]+(?:\.[\w-]+)*\.?$/.test(given)
      ? given.toLowerCase().replace(/\.$/, '')
      : refuse(given, 'a host name or a wildcard such as *.example.com, with no scheme or port'),
};
