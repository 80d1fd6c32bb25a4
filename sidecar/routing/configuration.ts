import { setTimeout as sleep } from 'node:timers/promises';
import { ChangingLanes } from '../../core/lanes/changing-lanes.js';
import { LaneChanges, NO_DELAYS } from '../../core/lanes/lane-changes.js';
import type { HasTagged, LaneDelays } from '../../core/lanes/lane-changes.js';
import { LaneTable } from '../../core/lanes/lane-table.js';
import type { Lanes } from '../../core/lanes/lane-table.js';
import type { Lane, Resource } from '../../core/lanes/resources.js';
import { resourcesInForce, revisionOf } from '../../core/lanes/rollout-state.js';
import type { RolloutState } from '../../core/lanes/rollout-state.js';
import { log } from '../../core/log.js';
import { LONGEST_TIMER_MS } from '../../core/schema/duration.js';
import { PluginRevisions } from './plugin-revisions.js';
import { earlierResources } from './recent-changes.js';
import type { EarlierDocuments } from './recent-changes.js';

/** The resources that a proxy acts on at one moment. It never changes: new resources make a new snapshot. */
export interface Snapshot {
  /** With each rollout's state laid over its lane. The Plugins among them are the ones that run. */
  resources: readonly Resource[];
  /** They lag behind `resources` while a lane comes on or goes off. */
  lanes: Lanes;
  revision: number;
}

interface Compiled {
  resources: readonly Resource[];
  table: LaneTable;
  revision: number;
}

const NOTHING: Compiled = { resources: [], table: LaneTable.empty, revision: revisionOf([]) };

/** Builds the plugins of a snapshot, which takes time, before that snapshot goes live. */
export interface PluginBuilder {
  /** Whether the running plugins were built from the Plugins in `resources`. */
  runs(resources: readonly Resource[]): boolean;
  /** It is never called again before the last build has been committed or discarded. */
  build(resources: readonly Resource[]): Promise<PluginBuild>;
}

export interface PluginBuild {
  /** Whether it was built from the Plugins in `resources`. */
  fits(resources: readonly Resource[]): boolean;
  /** Puts the plugins in force before it returns. */
  commit(): void;
  discard(): void;
}

const RETRY_BUILD_MS = 5000;

/**
 * Turns the store's resources and rollouts into snapshots. Lanes and plugins go live together, so entries wait with
 * new lanes while plugins are built. A lane that goes off does not wait for that, and neither do inner hops.
 */
export class Configuration {
  live: Snapshot = { resources: [], lanes: NOTHING.table, revision: NOTHING.revision };
  /** The latest resources that the store has delivered. They are ahead of `live` while plugins are built. */
  wanted: readonly Resource[] = [];
  plugins: PluginBuilder | undefined;
  readonly pluginRevisions = new PluginRevisions();

  /** `wanted`, once it has been compiled. */
  private heard = NOTHING;
  /** The last resources whose plugins have been built. */
  private built = NOTHING;
  private changes = new LaneChanges(NO_DELAYS, () => false);
  /** Undefined once the proxy has started. */
  private earlier: EarlierDocuments | undefined = {};
  private holdTimer: NodeJS.Timeout | undefined;
  private written: readonly Resource[] = [];
  /** Undefined while they have never been read. */
  private rollouts: readonly RolloutState[] | undefined = [];
  /** Snapshots are made one at a time, in this queue. No step in it waits for a plugin. */
  private queue: Promise<void> = Promise.resolve();
  private building: Promise<void> | undefined;
  private buildAgain = false;
  private readonly listeners: (() => void)[] = [];

  /** `listener` runs in the same turn in which a snapshot goes live. */
  onChange(listener: () => void): void {
    this.listeners.push(listener);
  }

  /** Tells a proxy that is starting what the store's documents were a moment ago. */
  setEarlier(earlier: EarlierDocuments): void {
    if (this.earlier) this.earlier = { ...this.earlier, ...earlier };
  }

  /** From now on, lanes come on and go off in steps. A change that is under way is joined at the step that it has reached. */
  paceChanges(delays: LaneDelays, hasTagged: HasTagged): Promise<void> {
    return this.enqueue(async () => {
      const { earlier = {}, written, rollouts } = this;
      this.earlier = undefined;
      this.changes = new LaneChanges(delays, hasTagged);
      if (!rollouts) return;

      const since = Date.now() - delays.drainMs - 2 * delays.spreadMs;
      const versions = earlierResources({ resources: written, rollouts }, earlier, since);
      // Their faults were reported when they were in force.
      const tables = await Promise.all(versions.map(({ items }) => LaneTable.compile(items, () => undefined)));
      versions.forEach(({ until }, index) => {
        const next = tables[index + 1] ?? this.heard.table;
        const ageMs = Math.max(Date.now() - until, 0);
        this.changes.hear(tables[index]!.reaches, next.reaches, performance.now() - ageMs);
      });
      this.goLive();
    });
  }

  /** The lanes that are coming on or going off, and for how long others may still send requests in one that went off. */
  get changing(): Pick<LaneChanges, 'holds' | 'delays'> {
    return this.changes;
  }

  setResources(resources: readonly Resource[]): void {
    this.written = resources.filter(isUsable);
    this.pluginRevisions.hear(this.written);
    this.update();
  }

  setRollouts(rollouts: readonly RolloutState[]): void {
    this.rollouts = rollouts;
    this.update();
  }

  /** For a proxy that has never been able to read the rollouts: any lane with one may have been rolled back. */
  rolloutsAreUnknown(): void {
    this.rollouts = undefined;
    this.update();
  }

  /** Builds the plugins again, because something that they read has changed, such as a Secret. */
  rebuildPlugins(): void {
    this.buildAgain = true;
    this.startBuilding();
  }

  /** Resolves when all that has been delivered or asked for so far is live. */
  async settled(): Promise<void> {
    await this.queue;
    while (this.building) {
      await this.building;
      await this.queue;
    }
  }

  private update(): void {
    const { written, rollouts } = this;
    this.wanted = rollouts ? resourcesInForce(written, rollouts) : disabling(written, ({ spec }) => !!spec.rollout);
    void this.enqueue(async () => {
      await this.hear();
      const { heard, plugins } = this;
      if (!plugins || plugins.runs(heard.resources)) this.built = heard;
      else this.startBuilding();
      this.goLive();
    });
  }

  private enqueue(step: () => Promise<void> | void): Promise<void> {
    this.queue = this.queue.then(step).catch((error: unknown) => {
      log.error('cannot apply the resources in the store', { error });
    });
    return this.queue;
  }

  private startBuilding(): void {
    const { plugins } = this;
    if (plugins) this.building ??= this.buildUntilCurrent(plugins);
  }

  private async buildUntilCurrent(plugins: PluginBuilder): Promise<void> {
    do {
      this.buildAgain = false;
      try {
        const build = await plugins.build(this.heard.resources);
        await this.enqueue(() => this.finishBuild(build));
        if (!plugins.runs(this.wanted)) this.buildAgain = true;
      } catch (error) {
        log.error('cannot build the plugins, so the lanes that came with them wait', { error });
        this.buildAgain = true;
        await sleep(RETRY_BUILD_MS, undefined, { ref: false });
      }
    } while (this.buildAgain);
    this.building = undefined;
  }

  private async finishBuild(build: PluginBuild): Promise<void> {
    await this.hear();
    if (build.fits(this.heard.resources)) {
      this.built = this.heard;
      this.goLive(build);
      return;
    }
    build.discard();
    // It may have held a change that is not in the store, such as a new Secret.
    this.buildAgain = true;
  }

  private async hear(): Promise<void> {
    const resources = this.wanted;
    // Most news of a rollout is its progress, which changes no route.
    if (JSON.stringify(resources) === JSON.stringify(this.heard.resources)) {
      this.heard = { ...this.heard, resources };
      return;
    }
    const table = await LaneTable.compile(resources, (resource, error) => {
      log.error('ignoring a resource in the store', { resource: resource.metadata, error });
    });
    this.changes.hear(this.heard.table.reaches, table.reaches, performance.now());
    this.heard = { resources, table, revision: revisionOf(resources) };
  }

  private goLive(build?: PluginBuild): void {
    const { heard, changes } = this;
    const { resources, table, revision } = this.built;
    changes.expire(performance.now());
    const isSettled = changes.holds.length === 0 && table === heard.table;
    const lanes = isSettled ? table : new ChangingLanes(heard.table, table, changes.holds);
    if (revision !== this.live.revision) this.pluginRevisions.goLive(resources);
    this.live = { resources, lanes, revision };
    build?.commit();
    for (const listener of this.listeners) listener();

    clearTimeout(this.holdTimer);
    if (changes.holds.length === 0) return;
    const waitMs = Math.min(Math.ceil(changes.nextExpiry - performance.now()), LONGEST_TIMER_MS);
    this.holdTimer = setTimeout(() => void this.enqueue(() => this.goLive()), Math.max(waitMs, 1)).unref();
  }
}

/** Other programs can write to the store too. One bad item of theirs must not hold up the rest. */
function isUsable(resource: Partial<Resource>): boolean {
  const error = faultIn(resource);
  if (error) log.error('ignoring a resource in the store', { resource: resource.metadata, error });
  return !error;
}

/** Only what is read before a resource is compiled or built. Those steps report its other faults. */
function faultIn(resource: Partial<Resource>): string | undefined {
  if (!resource.metadata || !resource.spec) return 'it lacks metadata or spec';
  if (resource.kind !== 'Plugin') return undefined;
  const { services, ingresses, hosts, lanes } = resource.spec.targets ?? {};
  const isNames = (list: unknown) => Array.isArray(list) && list.every((name) => typeof name === 'string');
  const given = [services, ingresses, hosts, lanes].filter((list) => list !== undefined);
  return given.every(isNames) ? undefined : 'its targets are not lists of names';
}

function disabling(resources: readonly Resource[], isOff: (lane: Lane) => boolean): Resource[] {
  return resources.map((resource) => {
    if (resource.kind !== 'Lane' || !isOff(resource)) return resource;
    return { ...resource, spec: { ...resource.spec, enabled: false } };
  });
}
