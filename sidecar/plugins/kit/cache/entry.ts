import { createHash } from 'node:crypto';
import type { Headers } from '../../../proxy/headers.js';

/** What is known of a kept response. On disk it stands, as JSON, before the body. */
export interface EntryHead {
  /** What a purge names: one key, in every lane and for every user. */
  group: string;
  /** The lane, the backend and whatever else must never be mixed, within the group. */
  partition: string;
  /** The request headers that the response depends on, and a digest of the values that they had. */
  vary: string[];
  variant: string;
  status: number;
  /** Names and values in turn. */
  headers: string[];
  /** When its age was zero, and when it stops being fresh, in milliseconds since 1970. */
  bornAt: number;
  expiresAt: number;
  bodyBytes: number;
}

export interface Entry {
  head: EntryHead;
  /** In a disk zone, only until the file is written. */
  body: Buffer | undefined;
  file: string | undefined;
}

/** 128 bits of SHA-256: nobody can make two keys collide, as they could with MD5. */
export function digest(...parts: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 32);
}

export function variantOf(vary: readonly string[], request: Headers): string {
  return vary.length === 0 ? '' : digest(vary.map((name) => [name, request.get(name)]));
}
