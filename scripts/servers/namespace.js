import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { freePort } from './loopback.js';
import { requireTool, runProgram, startProgram } from './program.js';

/**
 * A network namespace with no name: a small process keeps it, and ends everything in it when this process goes,
 * however that happens. So runs cannot collide, and there is nothing to leave behind.
 */
export async function createNamespace() {
  const nsenter = requireTool('nsenter', 'util-linux');
  const holder = spawn(
    requireTool('unshare', 'util-linux'),
    ['--net', process.execPath, join(import.meta.dirname, 'namespace-holder.js')],
    { env: {}, stdio: ['ignore', 'ignore', 'pipe', 'ipc'] },
  );
  const waiting = new Map();
  const answer = (id) => new Promise((resolve, reject) => waiting.set(id, { resolve, reject }));
  let complaint = '';
  let closed = false;
  holder.stderr.on('data', (text) => (complaint += text));
  holder.on('error', (error) => (complaint += error.message));
  holder.on('message', ({ id, error }, handle) => {
    if (error) waiting.get(id)?.reject(Object.assign(new Error(error.message), error));
    else waiting.get(id)?.resolve(handle);
    waiting.delete(id);
  });
  const ended = Promise.all([once(holder, 'exit'), once(holder.stderr, 'close')]).then(() => {
    closed = true;
    const error = new Error(complaint ? `cannot make a network namespace (it takes root): ${complaint}` : 'closed');
    waiting.forEach(({ reject }) => reject(error));
  });
  await answer(0);

  let lastId = 0;
  const assertOpen = () => {
    // The holder's process id may be another's by now.
    if (closed) throw new Error('the network namespace is closed');
  };
  const ask = async (request) => {
    assertOpen();
    holder.send({ id: ++lastId, ...request });
    return answer(lastId);
  };
  const cleanups = new Set();
  const track = (socket) => {
    const destroy = () => socket.destroy();
    cleanups.add(destroy);
    return socket.on('close', () => cleanups.delete(destroy));
  };
  const adopt = (server) => {
    cleanups.add(() => server.close());
    return server.on('connection', track);
  };

  const namespace = {
    pid: holder.pid,
    /** `[command, args]` that run a program in here, for any way of starting one. */
    command(command, args = []) {
      assertOpen();
      return [nsenter, [`--net=/proc/${holder.pid}/ns/net`, '--', requireTool(command), ...args]];
    },
    start: (command, args, options) => startProgram(...namespace.command(command, args), options),
    run: (command, args, options) => runProgram(...namespace.command(command, args), options),

    /** A socket of this process whose connection was made from in here, as root. It allows half-closing. */
    async connect(port, host) {
      return Object.assign(track(await ask({ action: 'connect', port, host })), { allowHalfOpen: true });
    },

    /** Makes a server of this process listen in here, and resolves to its port. */
    async listen(server, port = 0, host = '::') {
      await once(adopt(server).listen(await ask({ action: 'listen', port, host })), 'listening');
      return server.address().port;
    },

    /** Resolves to a port on this machine's loopback that leads to `host` and `port`, as seen from in here. */
    async expose(port, host, offsets = []) {
      const local = await freePort(offsets);
      for (const offset of [0, ...offsets]) {
        const relay = createServer({ allowHalfOpen: true, pauseOnConnect: true, noDelay: true }, async (near) => {
          const far = await namespace.connect(port + offset, host).catch(() => undefined);
          if (!far) return near.resetAndDestroy();
          near.on('error', () => far.destroy()).pipe(far.setNoDelay());
          far.on('error', () => near.destroy()).pipe(near);
        });
        await once(adopt(relay).listen(local + offset, '127.0.0.1'), 'listening');
      }
      return local;
    },

    async close() {
      closed = true;
      cleanups.forEach((cleanup) => cleanup());
      if (holder.connected) holder.disconnect();
      await ended;
    },
  };
  return namespace;
}
