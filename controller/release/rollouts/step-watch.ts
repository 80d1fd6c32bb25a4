import { formatAddress } from '../../../core/address.js';
import { durationMs, formatDuration } from '../../../core/schema/duration.js';
import type { Lane, LaneGroup, Rollout } from '../../../core/lanes/resources.js';
import type { RolloutState } from '../../../core/lanes/rollout-state.js';
import { samplesIn } from '../metrics/group-metrics.js';
import type { GroupSample } from '../metrics/group-metrics.js';
import type { StoreMirror } from '../store-mirror.js';
import type { Round } from '../metrics/scraper.js';
import { Evidence } from './evidence.js';
import type { Verdict } from './evidence.js';
import { advanced, inPhase, rolledBack } from './transitions.js';

/** A process that was suspended has watched nothing, however long its round took. */
const LONGEST_ROUND_MS = 120_000;

/** The most that the chance of rolling back an equal version may be, over a whole rollout. */
const FALSE_ALARM_RISK = 0.01;
/**
 * After an hour of success, a collapse would take long to show in the step's sums. So each minute is judged alone too.
 */
const WINDOW_MS = 60_000;
/** A minute alone condemns only errors this many times as bad, so that a passing blip does not. */
const COLLAPSE = 10;

function lacking(verdict: Extract<Verdict, { kind: 'unsure' }>): string {
  const { service, laneRequests, baseRequests } = verdict;
  if (service === undefined) return 'The lane has had no requests yet';
  return `Too few requests to judge service ${service}: ${laneRequests} in the lane, ${baseRequests} on base`;
}

/** One step of one rollout, as this process has watched it. */
export class StepWatch {
  /** The services that have had an instance with the lane's tag during the step. */
  private readonly tagged = new Set<string>();
  private readonly newEvidence: () => Evidence;
  private readonly evidence: Evidence;
  private window: { evidence: Evidence; number: number; endsAt: number } | undefined;
  private watchedMs: number;

  constructor(
    lane: Lane,
    readonly began: RolloutState,
  ) {
    const takesAll = lane.spec.rollout?.steps[began.step]?.ratio === 100;
    this.newEvidence = () => new Evidence(began.tag, this.tagged, takesAll ? began.baseline : undefined);
    this.evidence = this.newEvidence();
    this.watchedMs = began.watchedMs;
  }

  /** Takes in a round, and gives the state that should follow `state`. */
  next(lane: Lane, state: RolloutState, mirror: StoreMirror, round: Round): RolloutState {
    const rollout = lane.spec.rollout!;
    const { evidence } = this;
    const now = round.at;
    const { holding, ...rest } = state;
    const progress = (message: string): RolloutState => ({
      ...rest,
      // Saved ahead of the step that needs it, because a person may promote to that step at any time.
      ...(rollout.steps[state.step + 1]?.ratio === 100 && { baseline: evidence.baseCounts }),
      watchedMs: this.watchedMs,
      message,
      updatedAt: now,
    });
    const hold = (reason: string): RolloutState =>
      state.phase === 'Paused' ? state : { ...progress(`Holding: ${reason}`), holding: true };

    const group = mirror.groupOf(lane);
    if (!group) return hold(`there is no lane group ${lane.spec.group}`);
    if (lane.metadata.switchedOff) return hold('the lane is switched off');
    if (!lane.spec.enabled) return hold('the lane is disabled');

    const missing = this.missing(group, mirror, round);
    const gap = mirror.problem ?? missing;
    // The metrics at hand can condemn a lane even while others are missing, and while it is paused.
    const verdict = this.judge(rollout, group.spec.services, samplesIn(group, mirror, round), now);
    if (verdict.kind === 'worse') return rolledBack({ ...state, watchedMs: this.watchedMs }, verdict.regressions, now);
    if (gap !== undefined) return hold(gap);
    if (state.phase === 'Paused') return state;

    this.watchedMs += Math.min(round.spanMs, LONGEST_ROUND_MS);
    const step = rollout.steps[state.step] ?? rollout.steps.at(-1)!;
    const leftMs = durationMs(step.duration) - this.watchedMs;
    if (verdict.kind === 'unsure') return progress(lacking(verdict));
    if (leftMs > 0) return progress(`The lane is doing as well as base; ${formatDuration(leftMs)} of the step to go`);
    if (!step.pause) return advanced(lane, state, now, evidence.baseCounts);
    const paused = inPhase(progress(''), 'Paused', 'The step has passed, and waits for a person to promote it', now);
    return { ...paused, passed: true };
  }

  private judge(rollout: Rollout, services: readonly string[], samples: GroupSample[], now: number): Verdict {
    if (!this.window || now > this.window.endsAt) {
      this.window = { evidence: this.newEvidence(), number: (this.window?.number ?? 0) + 1, endsAt: now + WINDOW_MS };
    }
    const { evidence: recent, number } = this.window;
    recent.add(samples);
    this.evidence.add(samples);
    // Half of a step's risk goes to its windows, whose shares of 1/2, 1/6, 1/12 and so on add up to 1.
    const risk = FALSE_ALARM_RISK / rollout.steps.length / 2;
    const coarse = {
      ...rollout,
      errorTolerance: Math.min(rollout.errorTolerance * COLLAPSE, 100),
      latencyTolerance: Infinity,
    };
    const sudden = recent.judge(coarse, services, risk / (number * (number + 1)));
    return sudden.kind === 'worse' ? sudden : this.evidence.judge(rollout, services, risk);
  }

  /** Why the step cannot pass now, whatever the metrics say. It also notes which services run the new version. */
  private missing(group: LaneGroup, mirror: StoreMirror, { proxies }: Round): string | undefined {
    const { namespace } = group.metadata;
    const { tag } = this.began;
    const { tagged } = this;
    const { services } = group.spec;
    const present = services.filter((service) => mirror.serving(namespace, service, tag).length > 0);
    for (const service of present) tagged.add(service);
    const gone = services.find((service) => tagged.has(service) && !present.includes(service));
    if (gone !== undefined) return `service ${gone} has lost its instances with the tag ${tag}`;
    if (present.length === 0) return `no instance has the tag ${tag}`;

    // Another lane's instances, such as a developer's laptop, have no part in the comparison.
    const names = mirror.namesIn(group);
    const silent = proxies.find(
      ({ instance, error }) =>
        error !== undefined &&
        instance.namespace === namespace &&
        names.has(instance.service.toLowerCase()) &&
        [tag, ''].includes(instance.tag),
    );
    if (!silent) return undefined;
    return `no metrics from ${silent.instance.service} at ${formatAddress(silent.instance)} (${silent.error ?? ''})`;
  }
}
