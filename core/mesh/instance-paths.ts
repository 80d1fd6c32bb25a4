// An instance path asks about one process, so a call to it goes to the address that was dialled, whatever its lane.
import { pathOf } from '../request-values.js';

const USUAL_PATHS = ['/metrics', '/actuator/*', '/grpc.health.*', '/org.apache.dubbo.metadata.*'];
/** Nacos takes 1,024 characters of metadata for an instance, and the rest of a registration needs most of them. */
const MAX_CHARACTERS = 300;
/** An application may resolve these, and so serve another path than the one that was matched. */
const DOT_SEGMENT = /(?:\.|%2e){2}/i;

function matches(pattern: string, path: string): boolean {
  return pattern.endsWith('*') ? path.startsWith(pattern.slice(0, -1)) : path === pattern;
}

/** Whether a request's target is one of the usual instance paths, or one of `own`. */
export function isInstancePath(target: string, own: readonly string[] | undefined): boolean {
  const path = pathOf(target);
  const isListed = (pattern: string) => matches(pattern, path);
  return (USUAL_PATHS.some(isListed) || own?.some(isListed) === true) && !DOT_SEGMENT.test(path);
}

/** A path that a user lists. One that ends in `/`, `.` or `*` is a prefix. */
export function parseInstancePath(text: string): string {
  if (!/^\/[!-~]*$/.test(text) || /[?#]|\*./.test(text)) {
    throw new Error(`"${text}" is not a path such as /status, or a prefix such as /admin/`);
  }
  return /[/.]$/.test(text) ? `${text}*` : text;
}

/**
 * What an instance adds to the usual paths: those that a user `listed`, and those at which it is `probed` or scraped.
 * A probe of `/` is left out, since that is where ordinary requests go too. `tooMany` gets the paths that do not fit.
 */
export function ownInstancePaths(
  listed: readonly string[],
  probed: readonly string[],
  tooMany?: (paths: string[]) => void,
): string[] | undefined {
  const exact = probed.map((path) => pathOf(path.startsWith('/') ? path : `/${path}`));
  const added = exact.filter((path) => path !== '/' && !path.endsWith('*') && !isInstancePath(path, listed));
  const kept: string[] = [];
  const leftOut: string[] = [];
  let characters = 0;
  for (const path of new Set([...listed, ...added])) {
    characters += JSON.stringify(path).length + 1;
    if (characters <= MAX_CHARACTERS) kept.push(path);
    else leftOut.push(path);
  }
  if (leftOut.length > 0) tooMany?.(leftOut);
  return kept.length > 0 ? kept : undefined;
}
