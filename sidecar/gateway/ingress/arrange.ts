import { objectKey } from '../../../core/kubernetes/objects.js';
import type { FieldPath, FieldProblem } from '../../../core/schema/field-problem.js';
import { memoised } from '../sources/objects.js';
import type { ServiceName } from '../sources/objects.js';
import { families, familyNames } from './annotations/families.js';
import type { FamilyName, Settings } from './annotations/families.js';
import type { Ingress, Rule } from './read-ingress.js';

export const HOST_FAMILIES = ['hostRanges', 'handshake', 'clientCertificate', 'appRoot'] as const;

/** What holds for every route of a host, whichever Ingress said it. */
export interface HostSettings extends Pick<Settings, (typeof HOST_FAMILIES)[number]> {
  name: string;
  /** One of its access rules cannot be applied. */
  closed: boolean;
  /** Ingresses whose access rules for the host gave way to an older one's. Their routes refuse traffic. */
  overruled?: Set<Ingress>;
}

/** The rules for one host and path. */
export interface PathRules {
  main: Rule | undefined;
  canaries: Rule[];
}

export interface Arranged {
  hosts: Map<string, { settings: HostSettings; ingresses: Ingress[]; paths: Map<string, PathRules> }>;
  /** The host that each alias stands for. */
  aliases: Map<string, string>;
  /** What any Ingress has set for a service. */
  sharedFor: (service: ServiceName) => Settings;
  /** Mistakes that show only when Ingresses are put together. */
  problems: Map<Ingress, FieldProblem[]>;
}

type Report = (ingress: Ingress, path: FieldPath, message: string) => void;

/** The stages of these run before a canary is chosen, so only the main route's count. */
const BEFORE_CANARIES: FamilyName[] = [
  'httpsRedirect',
  'redirect',
  'cors',
  'bodySize',
  'routeLimit',
  'clientLimit',
  'rateLimit',
  'concurrencyLimit',
];
const SERVICE_FAMILIES = familyNames.filter((name) => families[name].scope === 'service');
const NONE: Settings = {};

const serviceId = ({ namespace, name, port = '' }: ServiceName) => `${namespace}/${name.toLowerCase()}:${port}`;

function entryIn<Key, Value>(map: Map<Key, Value>, key: Key, create: () => Value): Value {
  if (!map.has(key)) map.set(key, create());
  return map.get(key)!;
}

/**
 * Groups rules by host and path. `ingresses` has the oldest first, and where two disagree the older stands. `complete`
 * says that there are no others anywhere.
 */
export function arrange(ingresses: readonly Ingress[], complete: boolean): Arranged {
  const hosts: Arranged['hosts'] = new Map();
  const aliases = new Map<string, string>();
  const shared = new Map<string, Settings>();
  const problems: Arranged['problems'] = new Map();
  const report: Report = (ingress, path, message) => entryIn(problems, ingress, () => []).push({ path, message });
  const hostEntry = (host: string) =>
    entryIn(hosts, host, () => ({
      settings: { name: host, closed: false },
      ingresses: [],
      paths: new Map<string, PathRules>(),
    }));

  for (const ingress of ingresses) {
    for (const host of ingress.hosts.length > 0 ? ingress.hosts : ingress.rules.map((rule) => rule.host)) {
      hostEntry(host).ingresses.push(ingress);
    }
    const offered = sharedSettings(ingress);
    for (const rule of ingress.rules) {
      const rules = entryIn(hostEntry(rule.host).paths, rule.key, () => ({ main: undefined, canaries: [] }));
      if (ingress.isCanary) {
        if (ingress.settings.canary && !ingress.closes && rule.shares.length > 0) rules.canaries.push(rule);
      } else if (!rules.main) {
        rules.main = rule;
      } else if (rules.main.ingress !== ingress) {
        report(
          ingress,
          rule.at,
          `is not used: Ingress ${objectKey(rules.main.ingress)} has the same host and path, and comes first`,
        );
      }
      for (const { service } of offered ? rule.shares : []) {
        // One team's Ingress has no say in how another namespace's service is reached.
        if (service.namespace !== ingress.namespace) continue;
        shared.set(serviceId(service), { ...offered, ...shared.get(serviceId(service)) });
      }
    }
  }
  for (const { settings, ingresses: own, paths } of hosts.values()) {
    settleHost(settings, own, report);
    for (const rules of paths.values()) checkCanaries(rules, complete, report);
  }
  for (const ingress of ingresses) {
    for (const alias of ingress.settings.serverAlias ?? []) {
      const host = ingress.hosts[0] ?? '';
      const taken = hosts.has(alias) ? !ingress.hosts.includes(alias) : (aliases.get(alias) ?? host) !== host;
      if (taken) report(ingress, ingress.written.get('serverAlias')!.path, `${alias} belongs to another Ingress`);
      else if (!hosts.has(alias)) aliases.set(alias, host);
    }
  }
  return {
    hosts,
    aliases,
    problems,
    sharedFor: (service) => (shared.size > 0 && shared.get(serviceId(service))) || NONE,
  };
}

/** What an Ingress says of its services that holds for other Ingresses too. */
const sharedSettings = memoised(({ settings }: Ingress): Settings | undefined => {
  const ownOnly = settings.backendProtocol?.dialect === 'nginx' ? 'backendProtocol' : undefined;
  const names = SERVICE_FAMILIES.filter((name) => settings[name] !== undefined && name !== ownOnly);
  return names.length > 0 ? Object.fromEntries(names.map((name) => [name, settings[name]])) : undefined;
});

/** A Secret is the same one, whichever namespace names it. */
const meaningOf = (settings: unknown) =>
  JSON.stringify(settings, (key, value: unknown) => (key === 'foreign' ? undefined : value));

function settleHost(host: HostSettings, ingresses: readonly Ingress[], report: Report): void {
  host.closed = ingresses.some(({ closes }) => closes === 'host');
  for (const name of HOST_FAMILIES) {
    const [first, ...others] = ingresses.filter(({ settings }) => settings[name] !== undefined);
    if (!first) continue;
    Object.assign(host, { [name]: first.settings[name] });
    for (const other of others) {
      const { path, text } = other.written.get(name)!;
      // The same words name another Secret in another namespace.
      const agrees =
        name === 'clientCertificate' || name === 'handshake'
          ? meaningOf(other.settings[name]) === meaningOf(first.settings[name])
          : text === first.written.get(name)!.text;
      if (agrees) continue;
      const guards = name !== 'appRoot';
      if (guards) {
        host.overruled ??= new Set();
        host.overruled.add(other);
      }
      const outcome = guards ? ". Until they agree, this Ingress's routes there refuse traffic" : '';
      report(
        other,
        path,
        `is not used: Ingress ${objectKey(first)} sets this otherwise for ${host.name || 'every host'}${outcome}`,
      );
    }
  }
}

function checkCanaries({ main, canaries }: PathRules, complete: boolean, report: Report): void {
  let total = 0;
  for (const { ingress, at } of canaries) {
    if (!main) {
      if (complete) report(ingress, at, 'is a canary of nothing: no other Ingress has this host and path');
      continue;
    }
    total += ingress.settings.canary!.share;
    if (total > 1 + 1e-9) {
      report(
        ingress,
        ingress.written.get('canary')!.path,
        "the weights of this route's canaries add up to more than the whole",
      );
    }
    for (const name of BEFORE_CANARIES) {
      const own = ingress.written.get(name);
      if (!own || own.text === main.ingress.written.get(name)?.text) continue;
      report(ingress, own.path, `has no effect on a canary; put it on Ingress ${objectKey(main.ingress)}`);
    }
  }
}
