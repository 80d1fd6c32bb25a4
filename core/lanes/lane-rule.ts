import { compileCondition, compileSource } from './condition.js';
import type { CompiledCondition, LaneRequest, ValueReader } from './condition.js';
import { hostOf, pathOf } from '../request-values.js';
import { pathText } from './request-text.js';
import type { Lane, LaneRoute } from './resources.js';
import { orderedRoutes, routeFor } from './lane-scope.js';

export function tagOf(lane: Lane): string {
  return lane.spec.tag ?? lane.metadata.name;
}

/** One Lane, ready to be asked about requests. */
export class LaneRule {
  readonly tag: string;
  readonly stickyKey: ValueReader | undefined;
  private readonly routes: LaneRoute[] | undefined;

  private constructor(
    readonly lane: Lane,
    readonly conditions: CompiledCondition[],
  ) {
    const { stickyBy, routes } = lane.spec;
    this.tag = tagOf(lane);
    this.stickyKey = stickyBy && compileSource(stickyBy);
    this.routes = routes && orderedRoutes(routes);
  }

  static async compile(lane: Lane): Promise<LaneRule> {
    const { all, any } = lane.spec.match ?? {};
    return new LaneRule(lane, await Promise.all((all ?? any ?? []).map(compileCondition)));
  }

  /** The lane's ratio on the request's route, or undefined when `routes` leaves the request out. */
  ratioOn(request: Pick<LaneRequest, 'authority' | 'target'>): number | undefined {
    const ratio = this.lane.spec.ratio ?? 0;
    if (!this.routes) return ratio;
    const route = routeFor(this.routes, hostOf(request.authority), pathText(pathOf(request.target)));
    return route && (route.ratio ?? ratio);
  }

  /** Whether `match` takes the request. A lane without conditions matches nothing. */
  matches(request: LaneRequest): boolean {
    const needsAll = this.lane.spec.match?.all !== undefined;
    let held = false;
    for (const condition of this.conditions) {
      held = condition.holds(request);
      if (held !== needsAll) break;
    }
    return held && this.ratioOn(request) !== undefined;
  }
}
