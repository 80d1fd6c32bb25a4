import { parseInstancePath } from '../mesh/instance-paths.js';
import { listItems } from './http-ports.js';

export const INSTANCE_PATHS_ANNOTATION = 'lanemesh.io/instance-paths';
export const PROMETHEUS_PATH_ANNOTATION = 'prometheus.io/path';

function validPaths(texts: readonly string[]): string[] {
  return texts.flatMap((text) => {
    try {
      return parseInstancePath(text);
    } catch {
      return [];
    }
  });
}

/** The path at which Prometheus scrapes a pod, unless that is `/`, where ordinary requests go too. */
export function scrapedPaths(annotations: Record<string, string> | undefined): string[] {
  const path = annotations?.[PROMETHEUS_PATH_ANNOTATION]?.trim().split('?')[0]?.replace(/^\/*/, '/');
  return path === undefined || path === '/' || path.includes(',') ? [] : validPaths([path]);
}

/** The instance paths that a pod's annotations give. Only the injector can refuse a wrong one; here it is left out. */
export function annotatedPaths(annotations: Record<string, string> | undefined): string[] {
  return [...validPaths(listItems(annotations?.[INSTANCE_PATHS_ANNOTATION] ?? '')), ...scrapedPaths(annotations)];
}
