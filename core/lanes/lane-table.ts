import { Entry } from './entry.js';
import { LaneRule } from './lane-rule.js';
import type { Lane, LaneGroup, Resource } from './resources.js';
import { serviceKey } from './tag.js';

/** The lanes that reach one service. */
export interface ServiceLanes {
  /** Whether any group lists the service. */
  listed: boolean;
  /** Whether a group has its tagged instances hand over to base the calls that reach them with no sidecar and no lane. */
  handsOver: boolean;
  /** Enabled lanes of every group that lists the service. Where lanes share a tag, the highest priority stands. */
  byTag: ReadonlyMap<string, LaneRule>;
  /** Tags that are coming on or going off. An entry that would name one outright leaves its request in base. */
  withheld: ReadonlySet<string>;
  /** Decides for requests that come through the gateway. */
  gateway: Entry;
  /** Decides for requests that come straight to the service's sidecar. Undefined unless a group makes it an entry. */
  sidecar: Entry | undefined;
}

/** What routing asks about lanes. */
export interface Lanes {
  /** The tags of all lanes, disabled ones too: the bound on lane labels in metrics. */
  readonly tags: ReadonlySet<string>;
  /** Whether any group lets a client name its own lane. */
  readonly trustsClaims: boolean;
  /** Whether any group lists the service with this key. */
  lists(key: string): boolean;
  /** `names` are all the names that one service goes by, such as its Kubernetes Service's and its pods'. */
  forService(namespace: string, names: readonly string[]): ServiceLanes;
}

/** Where one group has one tag on. To an inner hop, the group's lanes with that tag are one lane. */
export interface Reach {
  id: string;
  namespace: string;
  group: string;
  tag: string;
  /** The one of the highest priority. */
  rule: LaneRule;
  /** Service keys. */
  services: ReadonlySet<string>;
  entryKeys: ReadonlySet<string>;
}

const NO_TAGS: ReadonlySet<string> = new Set();

interface Group {
  index: number;
  services: Set<string>;
  entry: LaneGroup['spec']['entry'];
  entryKeys: Set<string>;
  handsOver: boolean;
  rules: LaneRule[];
}

function byPriority({ lane: a }: LaneRule, { lane: b }: LaneRule): number {
  return b.spec.priority - a.spec.priority || (a.metadata.name < b.metadata.name ? -1 : 1);
}

function rulesOf(groups: Group[]): LaneRule[] {
  return groups.flatMap((group) => group.rules).sort(byPriority);
}

function byTag(groups: Group[]): Map<string, LaneRule> {
  return new Map(
    rulesOf(groups)
      .reverse()
      .map((rule) => [rule.tag, rule]),
  );
}

function reachId({ lane, tag }: LaneRule): string {
  return `${lane.metadata.namespace}/${lane.spec.group}/${tag}`;
}

function reachesOf(group: Group): Reach[] {
  const { services, entryKeys } = group;
  return [...byTag([group])].map(([tag, rule]) => {
    const { metadata, spec } = rule.lane;
    return { id: reachId(rule), namespace: metadata.namespace, group: spec.group, tag, rule, services, entryKeys };
  });
}

function enteredAt(keys: readonly string[], groups: Group[]): Group[] {
  return groups.filter((group) => keys.some((key) => group.entryKeys.has(key)));
}

function serviceLanes(groups: Group[], entered: Group[]): ServiceLanes {
  const trusted = byTag(groups.filter((group) => group.entry.trustIncoming));
  return {
    listed: groups.length > 0,
    handsOver: groups.some((group) => group.handsOver),
    byTag: byTag(groups),
    withheld: NO_TAGS,
    gateway: new Entry(rulesOf(groups.filter((group) => group.entry.gateway)), trusted),
    sidecar: entered.length > 0 ? new Entry(rulesOf(entered), trusted) : undefined,
  };
}

/** Every enabled lane, compiled. A table never changes: new resources make a new table. */
export class LaneTable implements Lanes {
  static readonly empty = new LaneTable(new Map(), new Map(), new Set(), false);

  /** Services in the same groups share one answer, so a thousand services do not hold a thousand copies. */
  private readonly answers = new Map<string, ServiceLanes>();

  private constructor(
    private readonly groupsByService: Map<string, Group[]>,
    /** By id. */
    readonly reaches: ReadonlyMap<string, Reach>,
    readonly tags: ReadonlySet<string>,
    readonly trustsClaims: boolean,
  ) {}

  /** A resource that cannot be compiled goes to `onInvalid`, and the others still apply. */
  static async compile(
    resources: readonly Resource[],
    onInvalid: (resource: Resource, error: unknown) => void,
  ): Promise<LaneTable> {
    const groups = new Map<string, Group>();
    const groupsByService = new Map<string, Group[]>();
    const tags = new Set<string>();

    const addGroup = ({ metadata: { namespace, name }, spec: { services, entry, directCalls } }: LaneGroup) => {
      const keyOf = (service: string) => serviceKey(namespace, service);
      const entryKeys = new Set(entry.services.map(keyOf));
      const keys = new Set([...services.map(keyOf), ...entryKeys]);
      const handsOver = directCalls === 'handOver';
      const group: Group = { index: groups.size, services: keys, entry, entryKeys, handsOver, rules: [] };
      for (const key of keys) {
        groupsByService.set(key, [...(groupsByService.get(key) ?? []), group]);
      }
      groups.set(`${namespace}/${name}`, group);
    };
    const addLane = async (lane: Lane) => {
      const rule = await LaneRule.compile(lane);
      tags.add(rule.tag);
      if (lane.spec.enabled) groups.get(`${lane.metadata.namespace}/${lane.spec.group}`)?.rules.push(rule);
    };

    for (const kind of ['LaneGroup', 'Lane']) {
      for (const resource of resources.filter((resource) => resource.kind === kind)) {
        try {
          if (resource.kind === 'LaneGroup') addGroup(resource);
          else if (resource.kind === 'Lane') await addLane(resource);
        } catch (error) {
          onInvalid(resource, error);
        }
      }
    }
    const trustsClaims = [...groups.values()].some(({ entry }) => entry.trustIncoming);
    const reaches = new Map([...groups.values()].flatMap(reachesOf).map((reach) => [reach.id, reach]));
    return new LaneTable(groupsByService, reaches, tags, trustsClaims);
  }

  lists(key: string): boolean {
    return this.groupsByService.has(key);
  }

  forService(namespace: string, names: readonly string[]): ServiceLanes {
    const keys = names.map((name) => serviceKey(namespace, name));
    const groups = this.groupsAt(keys);
    const entered = enteredAt(keys, groups);
    const signature = [groups, entered].map((list) => list.map((group) => group.index).join()).join('|');

    let answer = this.answers.get(signature);
    if (!answer) {
      answer = serviceLanes(groups, entered);
      this.answers.set(signature, answer);
    }
    return answer;
  }

  /** Like `forService`, for the service with these keys, but with only the lanes whose reach's id is accepted. */
  select(keys: readonly string[], accepts: (id: string) => boolean): ServiceLanes {
    const groups = this.groupsAt(keys).map((group) => {
      return { ...group, rules: group.rules.filter((rule) => accepts(reachId(rule))) };
    });
    return serviceLanes(groups, enteredAt(keys, groups));
  }

  private groupsAt(keys: readonly string[]): Group[] {
    return [...new Set(keys.flatMap((key) => this.groupsByService.get(key) ?? []))];
  }
}
