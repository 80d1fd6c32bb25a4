import type { FieldPath } from '../schema/field-problem.js';
import type { Lane, LaneRoute } from './resources.js';
import { coversHost, orderedRoutes, routeFor } from './lane-scope.js';

/** What one lane takes of a route, and the field that says so. */
interface Share {
  lane: Lane;
  ratio: number;
  path: FieldPath;
}

export interface Excess {
  /** Such as `shop.example.com/a`; empty for requests that no route names. */
  route: string;
  total: number;
  shares: Share[];
}

/** A rollout needs room for its largest step. */
function largestShare({ spec }: Lane): Omit<Share, 'lane'> {
  const steps = spec.rollout?.steps.map(({ ratio }, i) => ({ ratio, path: ['spec', 'rollout', 'steps', i, 'ratio'] }));
  const written = { ratio: spec.ratio ?? 0, path: ['spec', 'ratio'] };
  return steps?.reduce((most, step) => (step.ratio > most.ratio ? step : most), written) ?? written;
}

function routesOf(lane: Lane): (LaneRoute & Share)[] {
  const routes: LaneRoute[] = lane.spec.routes ?? [{}];
  return orderedRoutes(
    routes.map((route, index) => ({
      ...route,
      lane,
      ...(route.ratio === undefined
        ? largestShare(lane)
        : { ratio: route.ratio, path: ['spec', 'routes', index, 'ratio'] }),
    })),
  );
}

/**
 * The routes on which the ratios of `lanes` add up to more than 100. Every request is treated like one to a host and a
 * path prefix that some route names, or to none, so trying those covers them all. A wildcard stands for its own hosts.
 */
export function ratioExcesses(lanes: readonly Lane[]): Excess[] {
  const tables = lanes.filter((lane) => lane.spec.enabled).map(routesOf);
  const excesses: Excess[] = [];
  for (const host of new Set(['', ...tables.flat().map((route) => route.host ?? '')])) {
    const onHost = tables.map((routes) => routes.filter((route) => coversHost(route, host)));
    for (const path of new Set(['/', ...onHost.flat().map((route) => route.pathPrefix ?? '/')])) {
      const shares = onHost.flatMap((routes) => routeFor(routes, host, path) ?? []).filter(({ ratio }) => ratio > 0);
      // Rounded, because in binary fractions such as 0.2 + 83.9 + 15.9 come to a little over 100.
      const total = Number(shares.reduce((sum, { ratio }) => sum + ratio, 0).toFixed(9));
      if (total > 100) excesses.push({ route: host + (path === '/' ? '' : path), total, shares });
    }
  }
  return excesses;
}
