import type { Rollout } from '../../../core/lanes/resources.js';
import type { Counts, Regression } from '../../../core/lanes/rollout-state.js';
import { BASE } from '../../../core/lanes/tag.js';
import type { GroupSample } from '../metrics/group-metrics.js';
import { RequestStats, statsAt } from '../metrics/request-stats.js';
import { compare } from './compare.js';
import type { Comparison } from './compare.js';

/** A service that runs no new version, and gets less than this share of the lane's requests, cannot hold a step up. */
const RARELY_CALLED = 0.1;
const SIDES = ['served', 'called'] as const;

export type Verdict =
  | { kind: 'fine' }
  | { kind: 'worse'; regressions: Regression[] }
  /** `service` is the one that has the least to show, and is undefined while the lane has had no request at all. */
  | { kind: 'unsure'; service?: string; laneRequests: number; baseRequests: number };

/** What has been seen of a lane and of base over a stretch of time, and what follows from that. */
export class Evidence {
  // Both by `SIDE SERVICE`.
  private readonly lane = new Map<string, RequestStats>();
  private readonly base = new Map<string, RequestStats>();
  private readonly callees = new Map<string, Set<string>>();

  /** `tagged` are the services that run the new version. `baseline` stands in for base while that has no requests. */
  constructor(
    private readonly tag: string,
    private readonly tagged: ReadonlySet<string>,
    private readonly baseline?: Record<string, Counts>,
  ) {}

  add(samples: readonly GroupSample[]): void {
    for (const { service, side, lane, tag, stats, caller } of samples) {
      if (lane === BASE) statsAt(this.base, `${side} ${service}`).add(stats);
      if (lane !== this.tag) continue;
      if (caller) {
        this.callees.set(caller.service, (this.callees.get(caller.service) ?? new Set<string>()).add(service));
      }
      // What base served in the new version's place says nothing of the new version, and would water its errors down.
      if (tag !== BASE || !this.tagged.has(service)) statsAt(this.lane, `${side} ${service}`).add(stats);
    }
  }

  /** Base's counts, for a later step that has none of its own. */
  get baseCounts(): Record<string, Counts> {
    return this.baseline ?? Object.fromEntries([...this.base].map(([key, { counts }]) => [key, counts]));
  }

  /** `falseAlarm` is the most that the chance may be of ever finding an equal version worse. */
  judge(rollout: Rollout, services: readonly string[], falseAlarm: number): Verdict {
    // Shared out between the services, the two sides, and the four intervals of a comparison.
    const risk = falseAlarm / (services.length * SIDES.length * 4);
    const { baseCounts } = this;
    const none = new RequestStats().counts;
    const judged = services.map((service) => {
      const sides = SIDES.map((side) => {
        const key = `${side} ${service}`;
        return compare(service, this.lane.get(key)?.counts ?? none, baseCounts[key] ?? none, rollout, risk);
      });
      // Either side can condemn a lane. To pass, it is judged on the side that saw more of it.
      const fuller = sides.reduce((a, b) => (b[0]!.measured.laneRequests > a[0]!.measured.laneRequests ? b : a));
      return { ...fuller[0]!.measured, all: sides.flat(), fine: fuller.every(({ verdict }) => verdict === 'fine') };
    });

    const comparisons = judged.flatMap(({ all }) => all);
    if (comparisons.some(({ verdict }) => verdict === 'worse')) {
      return { kind: 'worse', regressions: this.blame(comparisons) };
    }

    const busiest = Math.max(...judged.map(({ laneRequests }) => laneRequests));
    if (busiest === 0) return { kind: 'unsure', laneRequests: 0, baseRequests: 0 };
    const [least] = judged
      .filter(({ service, laneRequests }) => this.tagged.has(service) || laneRequests >= busiest * RARELY_CALLED)
      .filter(({ fine }) => !fine)
      .sort((a, b) => a.laneRequests - b.laneRequests);
    if (!least) return { kind: 'fine' };
    return {
      kind: 'unsure',
      service: least.service,
      laneRequests: least.laneRequests,
      baseRequests: least.baseRequests,
    };
  }

  /**
   * A failure shows at every service above its cause, and chance decides where it is certain first. So the services that
   * look about as bad are listed too, and the one deepest in the chain comes first.
   */
  private blame(comparisons: Comparison[]): Regression[] {
    const gap = ({ lane, base }: Regression) => lane - base;
    const sure = comparisons.filter(({ verdict }) => verdict === 'worse').map(({ measured }) => measured);
    const { measure } = sure.find((one) => one.measure === 'errors') ?? sure[0]!;
    const least = Math.min(...sure.filter((one) => one.measure === measure).map(gap));
    const alike = comparisons
      .filter(
        ({ verdict, measured }) => verdict !== 'unsure' && measured.measure === measure && gap(measured) >= least / 2,
      )
      .map(({ measured }) => measured)
      .sort((a, b) => gap(b) - gap(a));
    const worst = alike.filter((one, index) => alike.findIndex(({ service }) => service === one.service) === index);
    const below = ({ service }: Regression) => {
      const reached = new Set([service]);
      for (const caller of reached) for (const callee of this.callees.get(caller) ?? []) reached.add(callee);
      return worst.filter((other) => reached.has(other.service)).length;
    };
    return worst.toSorted((a, b) => below(a) - below(b));
  }
}
