import { createServer } from 'node:net';

/** A server that joins each connection to the socket that `connect` resolves to. It bridges a private network's edge. */
export function relay(connect) {
  return createServer({ allowHalfOpen: true, pauseOnConnect: true, noDelay: true }, async (near) => {
    near.on('error', () => undefined);
    const far = await Promise.resolve()
      .then(connect)
      .catch(() => undefined);
    if (!far || near.destroyed) {
      far?.destroy();
      near.destroy();
      return;
    }
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on('error', () => to.destroy()).pipe(to);
    }
  });
}
