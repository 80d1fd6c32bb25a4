import { randomBytes } from 'node:crypto';
import { mkdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { log } from '../../core/log.js';
import { writeWhole } from '../../core/store/write-whole.js';

const FORMAT_VERSION = 1;

/** Kept in `stateDir`, so that callers who cannot hear from the store still know a restarted sidecar. */
export async function sidecarId(stateDir: string | undefined): Promise<string> {
  const fresh = randomBytes(12).toString('base64url');
  if (stateDir === undefined) return fresh;
  const file = join(stateDir, 'id.json');
  try {
    const { id } = JSON.parse(await readFile(file, 'utf8')) as { id?: unknown };
    if (typeof id === 'string' && /^[\w-]{16,64}$/.test(id)) return id;
  } catch {
    // Missing or damaged: a new id serves just as well once the store has it.
  }
  try {
    await mkdir(stateDir, { recursive: true, mode: 0o700 });
    await writeWhole(file, JSON.stringify({ formatVersion: FORMAT_VERSION, id: fresh }));
  } catch (error) {
    log.warn("cannot save the sidecar's id", { file, error });
  }
  return fresh;
}
