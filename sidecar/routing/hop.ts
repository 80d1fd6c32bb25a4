import { serviceKey } from '../../core/lanes/tag.js';
import type { Headers } from '../proxy/headers.js';

/**
 * Tells a sidecar which instance its caller meant to reach. An address can pass to another pod while a caller still
 * holds it, and this is what keeps such a request out of the wrong lane. It never reaches an application.
 */
export const HOP_HEADER = 'x-lanemesh-hop';

/** Echoes the hop on a response from a sidecar whose application never saw the request, so it is safe to send again. */
export const REFUSED_HEADER = 'x-lanemesh-refused';

/** On a sidecar's 502: its application's connection broke under an idempotent request whose one replay is unspent. */
export const BROKEN_HEADER = 'x-lanemesh-broken';

/** What a calling proxy has said about a request. */
export interface Hop {
  /** The instance that it means. */
  instance: string;
  /** An application may have seen the request before, so this is its one replay. */
  replay: boolean;
  /** The revision of the caller's Plugins, for a request in a lane while that revision is new. */
  pluginRevision: number | undefined;
}

/**
 * Notes are seldom needed, and go in a field of their own before the instance's. Every release removes all fields of
 * this name and takes the last for the instance, so a sidecar that knows no notes neither minds them nor passes them on.
 */
export function writeHop(headers: Headers, instance: string, replay: boolean, pluginRevision?: number): void {
  if (!replay && pluginRevision === undefined) {
    headers.setTrusted(HOP_HEADER, instance);
    return;
  }
  const notes = [];
  if (replay) notes.push('replay');
  if (pluginRevision !== undefined) notes.push(`plugins=${pluginRevision}`);
  headers.setTrusted(HOP_HEADER, notes.join(' '));
  headers.append(HOP_HEADER, instance);
}

/** Removes the hop header from a request. Undefined when its caller is no proxy. */
export function takeHop(headers: Headers): Hop | undefined {
  const fields = headers.get(HOP_HEADER);
  if (fields === undefined) return undefined;
  headers.delete(HOP_HEADER);
  const split = fields.lastIndexOf(', ');
  if (split < 0) return { instance: fields, replay: false, pluginRevision: undefined };

  const notes = fields.slice(0, split).split(' ');
  const revision = notes.find((note) => /^plugins=\d+$/.test(note))?.slice('plugins='.length);
  return {
    instance: fields.slice(split + 2),
    replay: notes.includes('replay'),
    pluginRevision: revision === undefined ? undefined : Number(revision),
  };
}

/** The part of a hop that all instances of one service and tag share. The sidecar's id follows it. */
export function hopPrefix(namespace: string, service: string, tag: string): string {
  return `${encodeURI(`${serviceKey(namespace, service)}/${tag}`)}/`;
}
