// Which of Nacos's services the mesh follows.
import type { Resource } from '../../lanes/resources.js';
import type { NacosOptions } from './nacos-url.js';
import { applicationMembers, meshMembers, meshServiceName } from './records.js';
import type { Members } from './records.js';
import type { Host, ServiceName, Session } from './session.js';

const PAGE_SIZE = 5000;
const MAX_PAGES = 4;
const CALLS_AT_ONCE = 16;

export interface ListedService {
  namespace: string;
  service: string;
}

/** The services that lane groups name. A document from a later release may hold anything else. */
export function listedServices(resources: Resource[]): ListedService[] {
  return resources.flatMap((resource) => {
    try {
      if (resource.kind !== 'LaneGroup') return [];
      const { namespace } = resource.metadata;
      const names = resource.spec.services.filter((service) => typeof service === 'string');
      return typeof namespace === 'string' ? names.map((service) => ({ namespace, service })) : [];
    } catch {
      return [];
    }
  });
}

/** Dubbo's `providers:...` names, and any other that could not be the host of a URL, are not HTTP services. */
const isHostName = (name: string) => /^\w[\w.-]{0,252}$/.test(name);

/** The services that are followed before they exist, so that their first instance is pushed. */
export function expectedServices(options: NacosOptions, listed: ListedService[]): ServiceName[] {
  const applications = options.apps === 'none' ? [] : listed.filter(({ service }) => isHostName(service));
  return [
    ...listed.map(({ namespace, service }) => ({ group: options.group, name: meshServiceName(namespace, service) })),
    ...applications.map(({ service }) => ({ group: options.appGroup, name: service })),
  ];
}

/** The services that exist, the sidecars' first. */
export async function existingServices(session: Session, options: NacosOptions, listed: ListedService[]) {
  const names = new Set(listed.map(({ service }) => service.toLowerCase()));
  const isFollowed = ({ name }: ServiceName) =>
    isHostName(name) && (options.apps === 'all' || names.has(name.toLowerCase()));
  // Applications are listed before sidecars, so that no application is found without its sidecar.
  const applications = options.apps === 'none' ? [] : await listGroup(session, options.appGroup);
  return [...(await listGroup(session, options.group)), ...applications.filter(isFollowed)];
}

async function listGroup(session: Session, group: string): Promise<ServiceName[]> {
  const names: string[] = [];
  for (let page = 0; names.length === page * PAGE_SIZE && page < MAX_PAGES;) {
    names.push(...(await session.list(group, ++page, PAGE_SIZE)));
  }
  return names.map((name) => ({ group, name }));
}

export function membersOf(options: NacosOptions, { group, name }: ServiceName, hosts: Host[]): Members {
  return group === options.group ? meshMembers(hosts) : applicationMembers(name, hosts);
}

/** Works through `items`, a few at a time. All are tried before the first failure is thrown. */
export async function forEachAtOnce<Item>(items: Item[], work: (item: Item) => Promise<void>): Promise<void> {
  const failures: unknown[] = [];
  const queue = items.values();
  const worker = async () => {
    for (const item of queue) await work(item).catch((error: unknown) => failures.push(error));
  };
  await Promise.all(Array.from({ length: Math.min(CALLS_AT_ONCE, items.length) }, worker));
  if (failures.length > 0) throw failures[0];
}
