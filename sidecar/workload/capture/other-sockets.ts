import { readdir, readFile, readlink } from 'node:fs/promises';

const INODE_COLUMN = 9;

/**
 * Whether another process in this network namespace holds a TCP socket, listening or connected. The containers of a
 * pod cannot see each other's processes, so this is the sign that the application is still running.
 */
export async function othersHoldSockets(): Promise<boolean> {
  const tables = await Promise.all(
    ['tcp', 'tcp6'].map((name) => readFile(`/proc/net/${name}`, 'latin1').catch(() => '')),
  );
  const descriptors = await readdir('/proc/self/fd');
  const own = new Set(await Promise.all(descriptors.map((fd) => readlink(`/proc/self/fd/${fd}`).catch(() => ''))));
  return tables
    .flatMap((table) => table.split('\n').slice(1))
    .map((line) => line.trim().split(/\s+/)[INODE_COLUMN] ?? '0')
    .some((inode) => inode !== '0' && !own.has(`socket:[${inode}]`));
}
