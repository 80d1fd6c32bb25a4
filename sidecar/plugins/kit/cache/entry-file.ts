// A cache file is the 8 bytes "LMCACHE\n", the format version and the head's length (32 bits each, big-endian), the
// head as JSON, and the body.
import { mkdir, open, rename, rm } from 'node:fs/promises';
import type { FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { z } from 'zod';
import type { EntryHead } from './entry.js';

const FORMAT = 1;
export const ENDING = '.cache';
export const DRAFT_ENDING = '.draft';

const MAGIC = 'LMCACHE\n';
const PREAMBLE_BYTES = 16;
const MAX_HEAD_BYTES = 4 << 20;

const headSchema = z.object({
  group: z.string(),
  partition: z.string(),
  vary: z.array(z.string()),
  variant: z.string(),
  status: z.int().min(200).max(599),
  headers: z.array(z.string().regex(/^[\t\x20-\xff]*$/)).refine((texts) => texts.length % 2 === 0),
  bornAt: z.number(),
  expiresAt: z.number(),
  bodyBytes: z.int().min(0),
});

/** A file has its name only once all of it is on the disk, so neither a kill nor a power cut leaves half an entry. */
export async function writeEntry(file: string, head: EntryHead, body: Buffer): Promise<void> {
  const json = Buffer.from(JSON.stringify(head));
  const preamble = Buffer.alloc(PREAMBLE_BYTES, MAGIC);
  preamble.writeUInt32BE(FORMAT, 8);
  preamble.writeUInt32BE(json.length, 12);

  const draft = file + DRAFT_ENDING;
  await mkdir(dirname(file), { recursive: true, mode: 0o700 });
  try {
    const handle = await open(draft, 'wx', 0o600);
    try {
      await handle.writeFile(Buffer.concat([preamble, json]));
      await handle.writeFile(body);
      await handle.datasync();
    } finally {
      await handle.close();
    }
    await rename(draft, file);
  } catch (error) {
    await rm(draft, { force: true });
    throw error;
  }
}

export const fileBytes = (head: EntryHead) => PREAMBLE_BYTES + Buffer.byteLength(JSON.stringify(head)) + head.bodyBytes;

async function bytesAt(handle: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(length), 0, length, position);
  if (bytesRead < length) throw new Error('the file is cut short');
  return buffer;
}

/** Rejects when the file is damaged or in another format. */
export async function readHead(file: string): Promise<EntryHead> {
  const handle = await open(file);
  try {
    const preamble = await bytesAt(handle, 0, PREAMBLE_BYTES);
    const length = preamble.readUInt32BE(12);
    if (preamble.toString('latin1', 0, 8) !== MAGIC || preamble.readUInt32BE(8) !== FORMAT || length > MAX_HEAD_BYTES) {
      throw new Error('the file is in another format');
    }
    const head = headSchema.parse(JSON.parse((await bytesAt(handle, PREAMBLE_BYTES, length)).toString()));
    if ((await handle.stat()).size !== fileBytes(head)) throw new Error('the file has the wrong size');
    return head;
  } finally {
    await handle.close();
  }
}

/** The body, as a stream that closes the file. Rejects, before any of it is read, when the file is gone or damaged. */
export async function openBody(file: string, head: EntryHead) {
  const handle = await open(file);
  try {
    const size = fileBytes(head);
    if ((await handle.stat()).size !== size) throw new Error('the file has the wrong size');
    return handle.createReadStream({ start: size - head.bodyBytes, end: Math.max(size - 1, size - head.bodyBytes) });
  } catch (error) {
    await handle.close();
    throw error;
  }
}
