import type { FieldPath, FieldProblem } from '../../../../core/schema/field-problem.js';
import { likelyWord } from '../../../../core/schema/likely-word.js';
import { messageOf } from '../../../../core/log.js';
import { families, familyNames } from './families.js';
import type { FamilyName, Settings } from './families.js';
import type { Dialect } from './family.js';
import { findUnsupported } from './unsupported.js';

export const PREFIXES = ['nginx.ingress.kubernetes.io/', 'higress.io/', 'mse.ingress.kubernetes.io/'];

const owners = new Map(
  familyNames.flatMap((family) => Object.keys(families[family].keys).map((name) => [name, family])),
);
const ACCESS_WORDS = /auth|(?:white|allow|black|deny|block)-?list|source-range/i;
/** For every other annotation an empty value, which charts often leave, is the same as none. */
const MEANS_EMPTY = 'service-subset';

interface Written {
  name: string;
  prefix: string;
  text: string;
}

export interface Annotations {
  settings: Settings;
  /** For each family that is present: where it starts, and all its text, by which two Ingresses can be compared. */
  written: Map<FamilyName, { path: FieldPath; text: string }>;
  /** `higress` when there are annotations and none has the nginx prefix. */
  dialect: Dialect;
  /** What refuses traffic, because an access rule cannot be applied. */
  closes: 'route' | 'host' | undefined;
  /** It is a canary, or was meant to be one, and so never a main route. */
  isCanary: boolean;
  problems: FieldProblem[];
}

const pathTo = ({ prefix, name }: Written): FieldPath => ['metadata', 'annotations', prefix + name];
const dialectOf = ({ prefix }: Written): Dialect => (prefix === PREFIXES[0] ? 'nginx' : 'higress');

export function readAnnotations(annotations: Record<string, string>, namespace: string): Annotations {
  const all = PREFIXES.flatMap((prefix) =>
    Object.entries(annotations)
      .filter(([full]) => full.startsWith(prefix))
      .map(([full, text]) => ({ prefix, name: full.slice(prefix.length), text: text.trim() })),
  ).filter(({ name, text }) => text !== '' || name === MEANS_EMPTY);
  const result: Annotations = {
    settings: {},
    written: new Map(),
    dialect: all[0] ? dialectOf(all[0]) : 'nginx',
    closes: undefined,
    isCanary: all.some(({ name, text }) => name === 'canary' && !/^(?:false|f|0|off|no)$/i.test(text)),
    problems: [],
  };
  const report = (written: Written, message: string, closes?: Annotations['closes']) => {
    const outcome =
      closes && `. Until it is mended, the ${closes === 'host' ? "host's" : "Ingress's"} routes refuse traffic`;
    result.problems.push({ path: pathTo(written), message: outcome ? message.replace(/\?$/, '') + outcome : message });
    if (closes && result.closes !== 'host') result.closes = closes;
  };

  const byFamily = new Map<FamilyName, Written[]>();
  for (const written of all) {
    const family = owners.get(written.name);
    if (family) byFamily.set(family, [...(byFamily.get(family) ?? []), written]);
    else report(written, ...explainUnknown(written));
    if (!family && !findUnsupported(written.name) && likelyWord(written.name, ['canary'])) result.isCanary = true;
  }
  for (const [name, given] of byFamily) {
    const text = JSON.stringify(given.map((each) => [each.name, each.text]).sort());
    result.written.set(name, { path: pathTo(given[0]!), text });
    Object.assign(result.settings, { [name]: readFamily(name, given, namespace, report) });
  }
  return result;
}

function explainUnknown({ name, text }: Written): [string, Annotations['closes']] {
  const known = findUnsupported(name);
  if (known) return [`is not supported: ${known.advice}`, known.guards?.test(text) ? 'route' : undefined];
  const likely = likelyWord(name, [...owners.keys()]);
  const guards = ACCESS_WORDS.test(name) || (likely !== undefined && families[owners.get(likely)!].guards);
  const advice = likely ? `did you mean "${likely}"?` : 'see docs/annotations.md for those that are';
  return [`is not a known annotation; ${advice}`, guards ? 'route' : undefined];
}

function readFamily(
  familyName: FamilyName,
  given: Written[],
  namespace: string,
  report: (written: Written, message: string, closes?: Annotations['closes']) => void,
): unknown {
  const family = families[familyName];
  const find = (name: string) => given.find((each) => each.name === name);
  const at = (name: string) => find(name) ?? { ...given[0]!, name };
  const refused: Written[] = [];
  const refuse = (written: Written, message: string) => {
    refused.push(written);
    report(written, message, family.guards && (family.scope === 'host' ? 'host' : 'route'));
  };

  for (const written of given) {
    const first = find(written.name)!;
    if (first.text !== written.text) refuse(written, `disagrees with ${first.prefix}${first.name}`);
  }
  const values: Record<string, unknown> = {};
  for (const [name, key] of Object.entries(family.keys)) {
    const text = find(name)?.text ?? key.default;
    try {
      // An escape in YAML or JSON can write one, and it has no encoding in a URL or a header.
      if (/\p{Surrogate}/u.test(text ?? '')) throw new Error('holds half of a surrogate pair, which is no character');
      values[name] = text === undefined ? undefined : key.type.parse(text, namespace);
    } catch (error) {
      refuse(at(name), messageOf(error));
    }
  }
  if (refused.length > 0) return undefined;
  let blamed = given[0]!;
  try {
    return family.read(values, {
      namespace,
      dialect: dialectOf(blamed),
      has: (name) => find(name) !== undefined,
      refuse(name, message) {
        blamed = at(name);
        throw new Error(message);
      },
      remark: (name, message) => report(at(name), message),
    });
  } catch (error) {
    refuse(blamed, messageOf(error));
    return undefined;
  }
}
