import { UserError } from '../../../../core/user-error.js';
import { isObject, parseJson } from './json.js';

/** Where a value is kept, so that it can be replaced. */
export interface Place {
  holder: object;
  key: string | number;
}

export const valueAt = ({ holder, key }: Place): unknown => Reflect.get(holder, key);

export function childrenOf(value: unknown): Place[] {
  if (Array.isArray(value)) return value.map((_, key) => ({ holder: value, key }));
  return isObject(value) ? Object.keys(value).map((key) => ({ holder: value, key })) : [];
}

type Step = (value: unknown) => Place[];

function child(name: string): Step {
  const index = /^-?\d+$/.test(name) ? Number(name) : NaN;
  return (holder) => {
    if (!Array.isArray(holder)) return isObject(holder) && Object.hasOwn(holder, name) ? [{ holder, key: name }] : [];
    const key = index < 0 ? holder.length + index : index;
    return key >= 0 && key < holder.length ? [{ holder, key }] : [];
  };
}

const named = (name: string): Step => (name === '*' ? childrenOf : child(name));

function descendants(step: Step): Step {
  const walk: Step = (value) => step(value).concat(childrenOf(value).flatMap((place) => walk(valueAt(place))));
  return walk;
}

const unreadable = (path: string, rest: string) =>
  new UserError(`cannot read the path ${JSON.stringify(path)} from ${JSON.stringify(rest)} on`);

/** The children for which `field == value`, `field != value` or just `field` holds. */
function where(condition: string, path: string): Step {
  const [, field, operator, literal = ''] = /^\s*([\w.-]+)\s*(?:(==?|!=)\s*(.+?)\s*)?$/.exec(condition) ?? [];
  const wanted = /^'[^']*'$/.test(literal) ? literal.slice(1, -1) : parseJson(literal);
  if (!field || (operator && wanted === undefined)) throw unreadable(path, condition);
  const read = compileReader(field);
  const holds = (found: unknown) => (operator ? (found === wanted) !== (operator === '!=') : found !== undefined);
  return (value) => childrenOf(value).filter((place) => holds(read(valueAt(place))));
}

/** What stands between the brackets of a JSONPath. */
function bracketed(text: string, path: string): Step {
  if (text === '*') return childrenOf;
  const filter = /^\?\s*(?:\(\s*@\.(.*)\)|@\.(.*))$/.exec(text);
  if (filter) return where(filter[1] ?? filter[2]!, path);
  const slice = /^(-?\d+)?:(-?\d+)?$/.exec(text);
  if (slice) {
    const from = Number(slice[1] ?? 0);
    const to = Number(slice[2] ?? Infinity);
    return (value) => (Array.isArray(value) ? childrenOf(value).slice(from, to) : []);
  }
  const member = /\s*(?:'([^'\\]*)'|"([^"\\]*)"|(-?\d+))\s*(?:,|$)/gy;
  const members = [...text.matchAll(member)];
  if (!text || text.replace(member, '')) throw unreadable(path, text);
  const steps = members.map((match) => child(match[1] ?? match[2] ?? match[3]!));
  return (value) => steps.flatMap((step) => step(value));
}

/** Compiles a JSONPath, such as `$.messages[*].content`. The function takes the document's place. */
export function compileSelector(path: string): (document: Place) => Place[] {
  if (!path.startsWith('$')) throw new UserError(`the JSONPath ${JSON.stringify(path)} must start with $`);
  const steps: Step[] = [];
  for (let rest = path.slice(1); rest;) {
    const match = /^(?:(\.\.?)([^.[\]\s]+)|(\.\.)?\[((?:'[^']*'|"[^"]*"|[^\]'"])*)\])/.exec(rest);
    if (!match) throw unreadable(path, rest);
    const [whole, dots = match[3], name, , brackets = ''] = match;
    const step = name === undefined ? bracketed(brackets.trim(), path) : named(name);
    steps.push(dots === '..' ? descendants(step) : step);
    rest = rest.slice(whole.length);
  }
  return (document) => steps.reduce((places, step) => places.flatMap((place) => step(valueAt(place))), [document]);
}

type Reader = (value: unknown) => unknown;

/**
 * Compiles a GJSON path, such as `messages.@reverse.0.content`, or a JSONPath. The function gives undefined for a value
 * that is not there.
 */
export function compileReader(path: string): Reader {
  if (!/^\$(?:$|[.[])/.test(path)) return dotted(path, path);
  const select = compileSelector(path);
  return (document) => {
    const values = select({ holder: [document], key: 0 }).map(valueAt);
    return values.length > 1 ? values : values[0];
  };
}

function dotted(text: string, path: string): Reader {
  const match = /^(#\((?:"[^"]*"|[^")])*\)#?|(?:\\.|[^.|\\])+)(?:([.|])(.+))?$/.exec(text);
  if (!match) throw unreadable(path, text);
  const [, part = '', separator, rest] = match;
  const then: Reader = rest === undefined ? (value) => value : dotted(rest, path);
  const first = (step: Step) => (value: unknown) => {
    const [place] = step(value);
    return place && then(valueAt(place));
  };

  if (part === '@this') return then;
  if (part === '@reverse') return (value) => then(Array.isArray(value) ? value.toReversed() : value);
  if (part === '#' && separator !== '.') return (value) => (Array.isArray(value) ? then(value.length) : undefined);
  if (part.startsWith('#(') && part.endsWith(')')) return first(where(part.slice(2, -1), path));
  if (part === '#' || (part.startsWith('#(') && part.endsWith(')#'))) {
    const step = part === '#' ? childrenOf : where(part.slice(2, -2), path);
    // After a dot, the path goes on in each element, up to a bar; from there on it reads the list of results.
    const [, inEach, inList] = /^(?:\.((?:\\.|"[^"]*"|[^|\\"])+))?(?:\|(.+))?$/.exec(text.slice(part.length)) ?? [];
    const each = dotted(inEach ?? '@this', path);
    const list = dotted(inList ?? '@this', path);
    const results = (value: unknown) => step(value).map((place) => each(valueAt(place)));
    return (value) => (Array.isArray(value) ? list(results(value).filter((item) => item !== undefined)) : undefined);
  }
  if (/^[@#{]|[*?[]/.test(part.replace(/\\./g, '_'))) throw unreadable(path, text);
  return first(child(part.replace(/\\(.)/g, '$1')));
}
