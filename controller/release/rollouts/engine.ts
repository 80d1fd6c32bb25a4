import { randomUUID } from 'node:crypto';
import { resourceKey } from '../../../core/lanes/resource-key.js';
import type { Lane } from '../../../core/lanes/resources.js';
import { isStateOf, stateOf } from '../../../core/lanes/rollout-state.js';
import type { RolloutState } from '../../../core/lanes/rollout-state.js';
import { log } from '../../../core/log.js';
import type { Store } from '../../../core/store/store.js';
import type { StoreMirror } from '../store-mirror.js';
import type { Round } from '../metrics/scraper.js';
import { StepWatch } from './step-watch.js';
import { advanced, atStep, withState } from './transitions.js';

/** Every write reaches every sidecar, so mere progress is saved only this often. */
const REPORT_MS = 15_000;
/** A server that is still starting also shows no resources, so their absence is believed only after this long. */
const EMPTY_MS = 60_000;

const isRunning = (state: RolloutState | undefined) => state?.phase === 'Progressing' || state?.phase === 'Paused';
const sameStep = (a: RolloutState, b: RolloutState) => a.step === b.step && a.stepStartedAt === b.stepStartedAt;
const sameStage = (a: RolloutState | undefined, b: RolloutState | undefined) =>
  a && b ? sameStep(a, b) && a.phase === b.phase : a === b;

/**
 * Moves rollouts on and rolls them back. Any number of engines may share a store, and none takes a lock that could keep
 * another from rolling back: each writes a verdict only if the rollout is still where it was when it was judged.
 */
export class RolloutEngine {
  private readonly id = randomUUID();
  private watches = new Map<string, StepWatch>();
  private latest = new Map<string, RolloutState>();
  /** Since when every read of the store has shown no resources at all. */
  private emptySince: number | undefined;

  constructor(
    private readonly store: Pick<Store, 'update' | 'read'>,
    private readonly mirror: StoreMirror,
  ) {}

  /** The lane's state in the store, or this engine's more recent account of the same stage. */
  progressOf(lane: Lane): RolloutState | undefined {
    const stored = stateOf(lane, this.mirror.rollouts);
    const own = this.latest.get(resourceKey(lane));
    return own && stored?.reporter === this.id && sameStage(own, stored) ? own : stored;
  }

  async onRound(round: Round): Promise<void> {
    if (this.mirror.problems.has('rollouts')) {
      this.rest();
      return;
    }
    // With another document unreadable the lanes here may be old, so a running rollout is guarded and none is started.
    const isCurrent = this.mirror.problems.size === 0;
    const lanes = this.mirror.lanes.filter(
      (lane) => lane.spec.rollout && (isCurrent || isRunning(stateOf(lane, this.mirror.rollouts))),
    );
    const earlier = this.watches;
    this.watches = new Map();
    const judged = lanes.map((lane) => {
      const state = stateOf(lane, this.mirror.rollouts);
      return { lane, state, next: this.judge(lane, state, earlier.get(resourceKey(lane)), round) };
    });
    this.latest = new Map(judged.map(({ lane, next }) => [resourceKey(lane), next]));

    try {
      for (const { lane, state, next } of judged) if (next !== state) await this.save(lane, state, next);
      if (isCurrent) await this.forgetRemoved(round.at);
    } catch (error) {
      // The evidence is kept, so the next round reaches the same verdict and tries again.
      log.warn("cannot save a rollout's state", { error });
    }
  }

  /** Call it in place of `onRound` for a round that this engine skips. It drops its evidence, which would have a gap. */
  rest(): void {
    this.watches.clear();
    this.latest.clear();
    this.emptySince = undefined;
  }

  private judge(lane: Lane, state: RolloutState | undefined, watch: StepWatch | undefined, round: Round): RolloutState {
    if (!state) return atStep(lane, 0, round.at);
    if (state.phase === 'RolledBack') return state;
    if (state.phase === 'Complete') {
      const hasNewSteps = state.step + 1 < lane.spec.rollout!.steps.length;
      return hasNewSteps ? advanced(lane, state, round.at) : state;
    }
    const known = watch && sameStep(watch.began, state) ? watch : undefined;
    this.watches.set(resourceKey(lane), known ?? new StepWatch(lane, state));
    // The round in which a step is first seen holds requests from before it.
    return known ? known.next(lane, state, this.mirror, round) : state;
  }

  private async save(lane: Lane, seen: RolloutState | undefined, next: RolloutState): Promise<void> {
    const isReport = sameStage(seen, next);
    if (isReport && !this.reportIsDue(seen!, next)) return;
    let written = false;
    await this.store.update('rollouts', (states) => {
      written = sameStage(stateOf(lane, states), seen);
      return written ? withState(states, { ...next, reporter: this.id }) : states;
    });
    if (isReport || !(written as boolean)) return;
    const { namespace, phase, step, message } = next;
    const fields = { namespace, lane: next.lane, phase, step: step + 1, reason: message };
    if (phase === 'RolledBack') log.warn('rolled a lane back', fields);
    else log.info('a rollout moved', fields);
  }

  /** One engine writes progress. This one takes over when that engine stops writing, or holds while this one need not. */
  private reportIsDue(stored: RolloutState, next: RolloutState): boolean {
    const ageMs = next.updatedAt - stored.updatedAt;
    const anotherReports = !!stored.reporter && stored.reporter !== this.id;
    if (anotherReports) return ageMs >= 3 * REPORT_MS || (!!stored.holding && !next.holding);
    const lacksBaseline =
      next.baseline && Object.keys(next.baseline).length > Object.keys(stored.baseline ?? {}).length;
    return ageMs >= REPORT_MS || !stored.reporter || stored.holding !== next.holding || !!lacksBaseline;
  }

  private async forgetRemoved(now: number): Promise<void> {
    const emptySince = this.emptySince ?? now;
    this.emptySince = undefined;
    const isOrphan = (state: RolloutState, lanes: Lane[]) => !lanes.some((lane) => isStateOf(lane, state));
    const orphans = this.mirror.rollouts.filter((state) => isOrphan(state, this.mirror.lanes));
    if (orphans.length === 0) return;
    // The mirror may be behind, or come from a server that is still starting, and a forgotten rollback turns a lane on.
    const resources = await this.store.read('resources');
    if (resources.length === 0 && now - emptySince < EMPTY_MS) {
      this.emptySince = emptySince;
      return;
    }
    const lanes = resources.filter((resource) => resource.kind === 'Lane');
    const gone = orphans.filter((state) => isOrphan(state, lanes));
    if (gone.length === 0) return;
    const isGone = (state: RolloutState) =>
      gone.some((one) => one.namespace === state.namespace && one.lane === state.lane && sameStep(one, state));
    await this.store.update('rollouts', (states) => states.filter((state) => !isGone(state)));
  }
}
