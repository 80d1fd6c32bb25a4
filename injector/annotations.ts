import { isIP } from 'node:net';
import { listItems } from '../core/kubernetes/http-ports.js';
import { quoted } from '../core/schema/field-problem.js';
import { didYouMean } from '../core/schema/likely-word.js';
import { logLevels, messageOf } from '../core/log.js';
import { parseInstancePath } from '../core/mesh/instance-paths.js';
import { A_DURATION, DURATION_PATTERN } from '../core/schema/duration.js';
import { UserError } from '../core/user-error.js';

export const PREFIX = 'lanemesh.io/';

function matching(pattern: RegExp, what: string) {
  return (text: string): string => {
    if (pattern.test(text)) return text;
    throw new Error(`${quoted(text)} is not ${what}`);
  };
}

function oneOf<const Choice extends string>(...choices: readonly Choice[]) {
  return (text: string): Choice => {
    const choice = choices.find((each) => each === text.toLowerCase());
    if (choice) return choice;
    throw new Error(`must be one of ${choices.join(', ')}, not ${quoted(text)}`);
  };
}

const listOf =
  <Item>(parse: (text: string) => Item) =>
  (text: string): Item[] => [...new Set(listItems(text).map(parse))];

function port(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= 65535) return Number(text);
  throw new Error(`${quoted(text)} is not a port number`);
}

function cidr(text: string): string {
  const [, address = '', bits = '0'] = /^([^/]+)(?:\/(\d+))?$/.exec(text) ?? [];
  if (isIP(address) && Number(bits) <= (isIP(address) === 4 ? 32 : 128)) return text;
  throw new Error(`${quoted(text)} is not an address or a range, such as 10.0.0.0/8`);
}

const cpu = matching(/^(?:none|\d+m|\d*\.?\d+)$/, 'an amount of CPU, such as 100m or 1');
const memory = matching(/^(?:none|\d*\.?\d+(?:[KMGT]i|[kMGT])|\d{7,})$/, 'an amount of memory, such as 256Mi');
const objectName = matching(/^[a-z0-9](?:[a-z0-9.-]*[a-z0-9])?$/, 'a name');

/** Databases, brokers and registries: what an entry point waits for by opening a connection. */
const DATABASE_PORTS = [
  1433, 1521, 1883, 2181, 2379, 3306, 4222, 5432, 5671, 5672, 6379, 8848, 8883, 9042, 9092, 9848, 9876, 10911, 11211,
  20880, 26257, 26379, 27017, 61616,
];

/** Every annotation that a pod may set, without its prefix. The table in docs/injection.md is made from this. */
export const annotations = {
  propagate: {
    parse: oneOf('java', 'node', 'none'),
    help: '`java`, `node` or `none`: the agent that carries the lane through the application. `java` is the default under `msePilotAutoEnable`.',
  },
  containers: {
    parse: listOf(objectName),
    help: 'The containers that get the agent and the proxy settings. Without it, all.',
  },
  'http-ports': {
    parse: listOf(String),
    help: 'The ports that carry HTTP or gRPC, by number or name, or `none`. The first is the one that is registered.',
  },
  'instance-paths': {
    parse: listOf(parseInstancePath),
    help: 'More [paths that ask about this one pod](routing.md#instance-paths), and so never go to another. A prefix ends in `/`.',
  },
  capture: {
    parse: oneOf('iptables', 'none'),
    default: 'iptables',
    help: '`none` needs no privileges: the application uses the sidecar as its HTTP proxy.',
  },
  'exclude-inbound-ports': { parse: listOf(port), help: 'Ports of the pod that are not captured.' },
  'exclude-outbound-ports': { parse: listOf(port), help: 'Destination ports that are not captured.' },
  'exclude-outbound-cidrs': { parse: listOf(cidr), help: 'Destination ranges that are not captured.' },
  'database-ports': {
    parse: listOf(port),
    default: DATABASE_PORTS.join(', '),
    help: 'More destination ports that are not captured, so that [waiting for one](#waiting-for-a-dependency) works; or `none`.',
  },
  'init-containers': {
    parse: oneOf('before-sidecar', 'after-sidecar'),
    default: 'before-sidecar',
    help: "`after-sidecar` puts the calls of the pod's own init containers in lanes. It needs a native sidecar.",
  },
  'probe-sources': {
    parse: listOf(cidr),
    help: "Ranges that the kubelet's [probes](#probes) come from, besides the node's address and the pod's gateway.",
  },
  'cpu-request': {
    parse: cpu,
    help: "The sidecar's CPU request, or `none`. The defaults [follow the pod](#resources).",
  },
  'cpu-limit': { parse: cpu, help: 'Its CPU limit.' },
  'memory-request': { parse: memory, help: 'Its memory request.' },
  'memory-limit': { parse: memory, help: 'Its memory limit.' },
  secrets: {
    parse: listOf(objectName),
    help: "Secrets to mount in the sidecar, for a plugin's `secretKeyRef`.",
  },
  weight: {
    parse: matching(/^(?:\d{1,4}(?:\.\d+)?|10000)$/, 'a number from 0 to 10000'),
    help: "The instance's share of requests, relative to others with its tag, which have 1.",
  },
  warmup: {
    parse: matching(DURATION_PATTERN, A_DURATION),
    help: 'How long a new instance takes to reach its full weight, such as `60s`.',
  },
  'log-level': { parse: oneOf(...logLevels), help: "The least severe entries in the sidecar's log." },
  'access-log': { parse: oneOf('true', 'false'), help: '`"true"` makes the sidecar log each request.' },
};

type Declared = typeof annotations;
export type Annotations = { [Name in keyof Declared]?: ReturnType<Declared[Name]['parse']> };

/** Under the prefix, but read elsewhere. */
const OTHERS = ['tag-conflict', 'inject', 'sidecar-ports', 'seen-containers'];

/** A pod's annotations over the installation's `defaults`, which have no prefix. Every mistake is reported at once. */
export function readAnnotations(
  given: Record<string, string>,
  defaults: Record<string, string> = {},
): { values: Annotations; warnings: string[] } {
  const values: Record<string, unknown> = {};
  const problems: string[] = [];
  for (const [name, declared] of Object.entries(annotations)) {
    const text = given[PREFIX + name]?.trim() || defaults[name] || ('default' in declared ? declared.default : '');
    try {
      if (text) values[name] = declared.parse(text);
    } catch (error) {
      problems.push(`${PREFIX}${name}: ${messageOf(error)}`);
    }
  }
  if (problems.length > 0) throw new UserError(problems.join('; '));

  const known = Object.keys(annotations);
  const warnings = Object.keys(given)
    .filter((key) => key.startsWith(PREFIX))
    .map((key) => key.slice(PREFIX.length))
    .filter((name) => !known.includes(name) && !OTHERS.includes(name))
    .map((name) => `the annotation ${PREFIX}${name} is unknown, and ignored${didYouMean(name, known)}`);
  return { values, warnings };
}
