// How instances are written in Nacos's naming service, and read from it.
import { canonicalHost, formatAddress, parseAddress } from '../../address.js';
import { BASE, TAG_PATTERN } from '../../lanes/tag.js';
import { settleTag } from '../../lanes/tag-claims.js';
import { log } from '../../log.js';
import { isInstance } from '../is-instance.js';
import type { Instance } from '../store.js';
import { md5 } from './session.js';
import type { Host } from './session.js';

const FORMAT_VERSION = 1;
const MAX_METADATA = 1024;
const DETAILS_KEY = 'lanemesh.io/instance';
const TAG_KEY = 'alicloud.service.tag';
/** MSE marks base with this key, and a tagged instance with `-TAG` after it. */
const CANARY_KEY = 'opensergo.io/canary';
/** Older MSE agents write a JSON list here, in which a tagged instance has an item with a `tag`. */
const OLD_MSE_KEY = '__micro.service.env__';

/** An instance as one registration describes it. */
export interface Member {
  /** For an application's own registration, the namespace is not known yet. */
  instance: Instance;
  /** Of two registrations of one address, the higher counts. */
  rank: number;
  /** False when an application said nothing of its tag. */
  declared: boolean;
  /** Where the application behind a sidecar listens, which is what it registers when there is no capture. */
  app?: string;
  /** Known from before the server was lost, and not listed again yet. */
  held?: boolean;
}

/** By address. */
export type Members = Map<string, Member>;

export const addressOf = ({ ip, port }: Pick<Host, 'ip' | 'port'>): string =>
  formatAddress({ host: canonicalHost(bare(ip)), port });

/** Spring registers an IPv6 address with its brackets. */
const bare = (ip: string) => ip.replace(/^\[(.*)\]$/, '$1');

function escape(text: string, unsafe: RegExp): string {
  return text.replace(unsafe, (character) => Buffer.from(character).toString('hex').replace(/../g, '~$&'));
}

/** `service.namespace`, in characters that every server accepts. Nacos minds letter case, and the mesh does not. */
export function meshServiceName(namespace: string, service: string): string {
  return `${escape(service.toLowerCase(), /[^\w.-]/gu)}.${escape(namespace, /[^\w-]/gu)}`;
}

/**
 * A server may put metadata that it kept from an address's earlier registration in place of the new: r-nacos always,
 * Alibaba's after an edit in its console. It does not keep the cluster's name, so that is a checksum of the details.
 */
const checksum = (details: string) => md5(details).slice(0, 8);

export function hasStaleMetadata({ metadata, clusterName }: Host): boolean {
  return checksum(metadata?.[DETAILS_KEY] ?? '') !== clusterName;
}

/** Alibaba's server refuses an instance with over 1,024 characters of metadata, so the last instance paths may have to go. */
function detailsOf(fields: Omit<Instance, 'host' | 'port' | 'weight'>): string {
  const details = JSON.stringify({ formatVersion: FORMAT_VERSION, at: Date.now(), ...fields });
  const { sidecar, tag } = fields;
  const length = DETAILS_KEY.length + details.length + TAG_KEY.length + tag.length;
  if (length <= MAX_METADATA || !sidecar?.instancePaths?.length) return details;
  log.warn('a registration has no room for this instance path, so it is routed by lane', {
    path: sidecar.instancePaths.at(-1),
  });
  return detailsOf({ ...fields, sidecar: { ...sidecar, instancePaths: sidecar.instancePaths.slice(0, -1) } });
}

export function meshHost(instance: Instance): Host {
  const { host: ip, port, weight, ...rest } = instance;
  // Health goes in the details, because Nacos calls every instance healthy when none is.
  const details = detailsOf(rest);
  const metadata = { [DETAILS_KEY]: details, ...(instance.tag && { [TAG_KEY]: instance.tag }) };
  return { ip, port, weight, healthy: true, enabled: true, clusterName: checksum(details), metadata };
}

export function applicationHost({ host, port, weight, healthy, tag }: Instance): Host {
  const ip = host.includes(':') ? `[${host}]` : host;
  const metadata = tag ? { [TAG_KEY]: tag, [`${CANARY_KEY}-${tag}`]: tag } : { [CANARY_KEY]: '' };
  return { ip, port, weight, healthy: true, enabled: healthy, clusterName: 'DEFAULT', metadata };
}

export function meshMembers(hosts: Host[]): Members {
  return collect(hosts, (host) => {
    if (hasStaleMetadata(host)) return undefined;
    const { formatVersion, at, ...rest } = JSON.parse(host.metadata![DETAILS_KEY]!) as Record<string, unknown>;
    const healthy = host.healthy && rest.healthy;
    // Adding to a spread copy would give each instance a hidden class of its own, several times its size.
    const instance = Object.assign(rest, { host: host.ip, port: host.port, weight: host.weight, healthy });
    if (formatVersion !== FORMAT_VERSION || !isInstance(instance)) return undefined;
    const { host: ip, port = 0 } = parseAddress(instance.sidecar?.app ?? '') ?? {};
    return { instance, rank: Number(at), declared: true, app: ip ? addressOf({ ip, port }) : undefined };
  });
}

export function applicationMembers(service: string, hosts: Host[]): Members {
  return collect(hosts, ({ ip, port, weight, healthy, metadata }) => {
    const keys = Object.keys(metadata ?? {}).sort();
    // These ports do not speak plain HTTP, so the mesh must leave them alone.
    if (metadata?.secure === 'true' || keys.some((key) => key.startsWith('dubbo.'))) return undefined;

    const marked = keys.find((key) => key.startsWith(`${CANARY_KEY}-`))?.slice(CANARY_KEY.length + 1);
    const claims = [
      { source: `its metadata ${TAG_KEY}`, tag: metadata?.[TAG_KEY] },
      { source: `${CANARY_KEY}-TAG`, tag: marked },
      { source: OLD_MSE_KEY, tag: /"tag"\s*:\s*"([^"]+)"/.exec(metadata?.[OLD_MSE_KEY] ?? '')?.[1] },
      { source: CANARY_KEY, tag: keys.includes(CANARY_KEY) ? BASE : undefined },
    ];
    const { tag, conflict } = settleTag(claims);
    // No lane can name such a tag, and the instance is not base either.
    if (tag && !TAG_PATTERN.test(tag)) return undefined;

    const declared = claims.some((claim) => claim.tag?.trim());
    const instance = {
      namespace: '',
      service,
      host: bare(ip),
      port,
      tag,
      weight,
      healthy,
      application: true as const,
      ...(conflict && { tagConflict: conflict }),
    };
    return isInstance(instance) ? { instance, rank: tag ? 1 : 0, declared } : undefined;
  });
}

function collect(hosts: Host[], read: (host: Host) => Member | undefined): Members {
  const members: Members = new Map();
  for (const host of hosts) {
    try {
      const member = host.enabled ? read(host) : undefined;
      const rival = members.get(addressOf(host));
      if (member && (!rival || member.rank > rival.rank)) members.set(addressOf(host), member);
    } catch {
      // Anyone may register anything, and one bad record must not hide its neighbours.
    }
  }
  return members;
}
