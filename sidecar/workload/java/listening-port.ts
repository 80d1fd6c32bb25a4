import { open } from 'node:fs/promises';

const LISTENING = '0A';

/** Whether a process in this network namespace listens on a TCP port. It opens no connection, which Dubbo would log. */
export async function isListenedOn(port: number): Promise<boolean> {
  for (const table of ['/proc/net/tcp', '/proc/net/tcp6']) {
    const file = await open(table).catch(() => undefined);
    if (!file) continue;
    try {
      for await (const line of file.readLines({ highWaterMark: 4096, autoClose: false })) {
        const [slot, local = '', , state] = line.trim().split(/\s+/);
        if (slot === 'sl') continue;
        // The kernel lists listeners first, and a busy pod has many connections after them.
        if (state !== LISTENING) break;
        if (parseInt(local.split(':')[1] ?? '', 16) === port) return true;
      }
    } finally {
      await file.close();
    }
  }
  return false;
}
