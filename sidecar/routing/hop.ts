import { serviceKey } from '../../core/lanes/tag.js';

/**
 * Tells a sidecar which instance its caller meant to reach. An address can pass to another pod while a caller still
 * holds it, and this is what keeps such a request out of the wrong lane. It never reaches an application.
 */
export const HOP_HEADER = 'x-lanemesh-hop';

/** Echoes the hop on a response from a sidecar whose application never saw the request, so it is safe to send again. */
export const REFUSED_HEADER = 'x-lanemesh-refused';

/** The part of a hop that all instances of one service and tag share. The sidecar's id follows it. */
export function hopPrefix(namespace: string, service: string, tag: string): string {
  return `${encodeURI(`${serviceKey(namespace, service)}/${tag}`)}/`;
}
