import { setTimeout as sleep } from 'node:timers/promises';
import { LaneTable } from '../../core/lanes/lane-table.js';
import { resourceKey } from '../../core/lanes/resource-key.js';
import type { Lane, Resource } from '../../core/lanes/resources.js';
import { resourcesInForce, revisionOf } from '../../core/lanes/rollout-state.js';
import type { RolloutState } from '../../core/lanes/rollout-state.js';
import { log } from '../../core/log.js';
import { PluginRevisions } from './plugin-revisions.js';

/** The resources that a proxy acts on at one moment. It never changes: new resources make a new snapshot. */
export interface Snapshot {
  /** With each rollout's state laid over its lane. The Plugins among them are the ones that run. */
  resources: readonly Resource[];
  lanes: LaneTable;
  revision: number;
}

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
 * Turns the store's resources and rollouts into snapshots. Lanes and plugins go live together, so new lanes wait while
 * plugins are built. A lane that is rolled back, disabled or deleted does not wait: it goes off at once.
 */
export class Configuration {
  live: Snapshot = { resources: [], lanes: LaneTable.empty, revision: revisionOf([]) };
  /** The latest resources that the store has delivered. They are ahead of `live` while plugins are built. */
  wanted: readonly Resource[] = [];
  plugins: PluginBuilder | undefined;
  readonly pluginRevisions = new PluginRevisions();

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
      const { wanted, plugins } = this;
      if (!plugins || plugins.runs(wanted)) {
        await this.goLive(wanted);
        return;
      }
      this.startBuilding();
      await this.goLive(withLanesStopped(this.live.resources, wanted));
    });
  }

  private enqueue(step: () => Promise<void>): Promise<void> {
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
        const build = await plugins.build(this.wanted);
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
    if (build.fits(this.wanted)) {
      await this.goLive(this.wanted, build);
      return;
    }
    build.discard();
    // It may have held a change that is not in the store, such as a new Secret.
    this.buildAgain = true;
  }

  private async goLive(resources: readonly Resource[], build?: PluginBuild): Promise<void> {
    let { lanes, revision } = this.live;
    // Most news of a rollout is its progress, which changes no route.
    if (JSON.stringify(resources) !== JSON.stringify(this.live.resources)) {
      revision = revisionOf(resources);
      lanes = await LaneTable.compile(resources, (resource, error) => {
        log.error('ignoring a resource in the store', { resource: resource.metadata, error });
      });
    }
    if (revision !== this.live.revision) this.pluginRevisions.goLive(resources);
    this.live = { resources, lanes, revision };
    build?.commit();
    for (const listener of this.listeners) listener();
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

/** `live`, with every lane off that `wanted` does not have on. */
function withLanesStopped(live: readonly Resource[], wanted: readonly Resource[]): Resource[] {
  const enabled = wanted.filter((resource) => resource.kind === 'Lane' && resource.spec.enabled);
  const stillOn = new Set(enabled.map(resourceKey));
  return disabling(live, (lane) => !stillOn.has(resourceKey(lane)));
}
