import { BoundedMap } from '../../core/bounded-map.js';
import type { Resource } from '../../core/lanes/resources.js';
import { revisionOf } from '../../core/lanes/rollout-state.js';

/** How long after one proxy has heard of a change another may still be acting on what came before. */
export const SPREAD_MS = 5000;
const MAX_PAST_REVISIONS = 64;

/** A hash of all Plugins, wherever they run, so it is the same in every proxy that has heard the same. */
function pluginRevisionOf(resources: readonly Resource[]): number {
  return revisionOf(resources.filter(({ kind }) => kind === 'Plugin'));
}

/** Lets a caller say which Plugins it has heard of, and a callee tell whether that caller is ahead of it. */
export class PluginRevisions {
  private live = pluginRevisionOf([]);
  private liveSince = -Infinity;
  private heard = this.live;
  /** Revisions that a caller may name without being ahead, and until when. */
  private readonly past = new BoundedMap<number, number>(MAX_PAST_REVISIONS);

  hear(resources: readonly Resource[]): void {
    this.stopWaitingFor(this.heard);
    this.heard = pluginRevisionOf(resources);
  }

  goLive(resources: readonly Resource[]): void {
    const revision = pluginRevisionOf(resources);
    if (revision !== this.live) this.liveSince = performance.now();
    this.live = revision;
  }

  /** The revision in force, while other proxies may not have heard of it. */
  readonly recent = (): number | undefined => (performance.now() - this.liveSince < SPREAD_MS ? this.live : undefined);

  isUnheard(revision: number): boolean {
    return revision !== this.heard && performance.now() > (this.past.get(revision) ?? -Infinity);
  }

  /** No caller names a revision for longer than this. */
  stopWaitingFor(revision: number): void {
    this.past.set(revision, performance.now() + SPREAD_MS);
  }
}
