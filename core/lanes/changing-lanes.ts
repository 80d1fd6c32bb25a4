import { BoundedMap } from '../bounded-map.js';
import { Entry } from './entry.js';
import type { Hold } from './lane-changes.js';
import type { Lanes, LaneTable, Reach, ServiceLanes } from './lane-table.js';
import { serviceKey } from './tag.js';

const MAX_ANSWERS = 4096;
const NO_ENTRY = new Entry([], new Map());

/** The lanes of a proxy while a change is on its way. Like a table, it never changes. */
export class ChangingLanes implements Lanes {
  readonly tags: ReadonlySet<string>;
  readonly trustsClaims: boolean;
  private readonly holdsByLane = new Map<string, Hold[]>();
  private readonly draining: Hold[];
  private readonly answers = new BoundedMap<string, ServiceLanes>(MAX_ANSWERS);
  private readonly withheldByNamespace = new Map<string, string[]>();

  /**
   * Inner hops follow `heard`, the latest lanes. Entries follow `entered`, which is older while the plugins that came with
   * `heard` are built, but they use no lane that `heard` lacks.
   */
  constructor(
    private readonly heard: LaneTable,
    private readonly entered: LaneTable,
    private readonly holds: readonly Hold[],
  ) {
    for (const hold of holds) {
      this.holdsByLane.set(hold.reach.id, [...(this.holdsByLane.get(hold.reach.id) ?? []), hold]);
    }
    this.draining = holds.filter(({ kind }) => kind === 'draining');
    this.tags = new Set([...heard.tags, ...this.draining.map(({ reach }) => reach.tag)]);
    this.trustsClaims = entered.trustsClaims;
  }

  lists(key: string): boolean {
    return this.heard.lists(key) || this.draining.some(({ services }) => services.has(key));
  }

  forService(namespace: string, names: readonly string[]): ServiceLanes {
    const keys = names.map((name) => serviceKey(namespace, name));
    const signature = keys.join();
    let answer = this.answers.get(signature);
    if (!answer) {
      answer = this.answerFor(namespace, keys);
      this.answers.set(signature, answer);
    }
    return answer;
  }

  private answerFor(namespace: string, keys: string[]): ServiceLanes {
    const isServed = (id: string) => keys.some((key) => this.isServed(id, key));
    const isOpen = (id: string) => keys.some((key) => this.isOpen(id, key));
    const inner = this.heard.select(keys, isServed);
    const entries = this.entered.select(keys, isOpen);

    const here = this.holds.filter(({ services }) => keys.some((key) => services.has(key)));
    const draining = here.filter(({ kind }) => kind === 'draining').map(({ reach }) => reach);
    // Without its entry, a sidecar would take an outside client's word for a lane that inner hops still serve.
    const wasEntry = draining.some(({ entryKeys }) => keys.some((key) => entryKeys.has(key)));
    const changing = [
      ...here.map(({ reach }) => reach.tag),
      ...inner.byTag.keys(),
      // A request that is given a tag here keeps it at the services beyond.
      ...this.withheldIn(namespace),
    ];
    return {
      listed: inner.listed || draining.length > 0,
      handsOver: inner.handsOver,
      byTag: new Map([...draining.map(({ tag, rule }) => [tag, rule] as const), ...inner.byTag]),
      withheld: new Set(changing.filter((tag) => !entries.byTag.has(tag))),
      gateway: entries.gateway,
      sidecar: entries.sidecar ?? (wasEntry || inner.sidecar ? NO_ENTRY : undefined),
    };
  }

  private isHeld(kind: Hold['kind'], id: string, key: string): boolean {
    return this.holdsByLane.get(id)?.some((hold) => hold.kind === kind && hold.services.has(key)) ?? false;
  }

  private isServed(id: string, key: string): boolean {
    return this.heard.reaches.get(id)?.services.has(key) === true && !this.isHeld('unserved', id, key);
  }

  private isOpen(id: string, key: string): boolean {
    const isEntered = this.entered.reaches.get(id)?.services.has(key) === true;
    return isEntered && this.isServed(id, key) && !this.isHeld('closed', id, key);
  }

  /** The tags that are coming on or going off in a namespace, and are open nowhere in it. */
  private withheldIn(namespace: string): string[] {
    let withheld = this.withheldByNamespace.get(namespace);
    if (!withheld) {
      const isLocal = (reach: Reach) => reach.namespace === namespace;
      const isOpenSomewhere = ({ id, services }: Reach) => [...services].some((key) => this.isOpen(id, key));
      const enabled = [...this.heard.reaches.values()].filter(isLocal);
      const held = this.holds.map(({ reach }) => reach).filter(isLocal);
      const open = new Set(enabled.filter(isOpenSomewhere).map(({ tag }) => tag));
      withheld = [...enabled, ...held].map(({ tag }) => tag).filter((tag) => !open.has(tag));
      this.withheldByNamespace.set(namespace, withheld);
    }
    return withheld;
  }
}
