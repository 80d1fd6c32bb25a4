import type { RequestHead } from '../../proxy/message.js';
import type { Backend } from './backend.js';
import type { Canary, Route, Split } from './route.js';

/** Gives a number from 0 up to 1, as `Math.random` does. */
type Draw = () => number;

const hasEndpoints = ({ backends }: Canary) => backends.some(({ upstream }) => !upstream.empty);

/** The canary that takes a request, or undefined for the route's own backends. Without `draw`, only rules count. */
export function chooseCanary(route: Route, request: RequestHead, draw?: Draw): Canary | undefined {
  let optedOut: Canary[] | undefined;
  for (const { canary, match, optOut } of route.canaryRules ?? []) {
    if (optedOut?.includes(canary)) continue;
    const value = match.valueIn(request);
    if (value === undefined) continue;
    if (match.accepts(value) && hasEndpoints(canary)) return canary;
    if (value === optOut) {
      optedOut ??= [];
      optedOut.push(canary);
    }
  }
  if (!draw) return undefined;

  let rest = draw();
  for (const canary of route.canaries ?? []) {
    rest -= canary.share;
    if (rest < 0) return !optedOut?.includes(canary) && hasEndpoints(canary) ? canary : undefined;
  }
  return undefined;
}

/** Undefined when the request falls to an invalid reference, or no backend has a weight. */
export function chooseBackend({ backends, invalidWeight = 0 }: Split, draw: Draw): Backend | undefined {
  let total = invalidWeight;
  for (const { weight } of backends) total += weight;

  // Summed in the same order as the total, so that rounding leaves no gap after the last backend.
  const point = draw() * total;
  let reached = invalidWeight;
  if (point < reached) return undefined;
  for (const backend of backends) {
    reached += backend.weight;
    if (point < reached) return backend;
  }
  return undefined;
}

/** The backend that takes all of the requests, if one does. */
export function soleBackend({ backends, invalidWeight }: Split): Backend | undefined {
  const [first] = backends;
  return first && first.weight > 0 && backends.length === 1 && !invalidWeight ? first : undefined;
}
