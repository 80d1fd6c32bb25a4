import { createReadStream } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { messageOf } from '../log.js';
import { parseManifests } from './parse-manifests.js';
import type { Manifests } from './parse-manifests.js';

const MAX_FILE_MB = 32;

const reasons: Record<string, string> = { ENOENT: 'no such file or directory', EACCES: 'permission denied' };

async function contentOf(stream: AsyncIterable<Uint8Array>): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of stream) {
    size += chunk.length;
    if (size > MAX_FILE_MB << 20) throw new Error(`it is larger than ${MAX_FILE_MB} MB`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/**
 * Reads files, directories and `-` (standard input), and never throws: what cannot be read is a problem. Of a directory
 * it takes the `.yaml`, `.yml` and `.json` files by name, hidden ones apart, and subdirectories only when `recursive`.
 */
export async function readManifests(
  paths: readonly string[],
  { recursive = false, stdin }: { recursive?: boolean; stdin?: AsyncIterable<Uint8Array> } = {},
): Promise<Manifests> {
  const parts: Manifests[] = [];
  // So that a file named twice is read once, and a link to a parent directory ends.
  const seen = new Set<string>();

  const attempt = (file: string, work: () => Promise<void>) =>
    work().catch((error: unknown) => {
      const reason = reasons[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
      parts.push({ manifests: [], problems: [{ file, message: `cannot be read: ${reason}` }] });
    });

  const readFile = async (shown: string, stream: AsyncIterable<Uint8Array>) => {
    parts.push(parseManifests(await contentOf(stream), shown));
  };

  const readDirectory = async (shown: string, path: string) => {
    // Kubernetes updates a mounted ConfigMap by moving the link `..data`. Following it once reads one whole version.
    const folder = await realpath(join(path, '..data')).catch(() => path);
    for (const name of (await readdir(folder)).sort()) {
      if (name.startsWith('.')) continue;
      const entry = join(folder, name);
      const isDirectory = (await stat(entry).catch(() => undefined))?.isDirectory();
      if (isDirectory ? recursive : /\.(?:ya?ml|json)$/i.test(name)) await read(join(shown, name), entry);
    }
  };

  const read = (shown: string, path: string): Promise<void> =>
    attempt(shown, async () => {
      // A pipe, as from `-f <(helm template)`, has no real path.
      const identity = await realpath(path).catch(() => path);
      if (seen.has(identity)) return;
      seen.add(identity);
      await ((await stat(path)).isDirectory() ? readDirectory(shown, path) : readFile(shown, createReadStream(path)));
    });

  for (const path of new Set(paths)) {
    await (path === '-' ? attempt('<stdin>', () => readFile('<stdin>', stdin ?? process.stdin)) : read(path, path));
  }
  return { manifests: parts.flatMap((part) => part.manifests), problems: parts.flatMap((part) => part.problems) };
}
