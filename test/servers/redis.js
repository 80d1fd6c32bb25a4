import { freePort, loopback } from '../../scripts/servers/loopback.js';
import { requireTool, scratchFolder } from '../../scripts/servers/program.js';

/** Starts the system's Redis, with nothing saved. After `kill`, `restart` brings it back empty on the same port. */
export async function startRedis({ password = undefined, args = [] } = {}) {
  const binary = requireTool('redis-server', 'redis-server');
  const { folder, remove } = scratchFolder('redis');
  const port = await freePort();
  const settings = ['--bind', loopback.ipv4, '--port', String(port), '--dir', folder, '--save', ''];
  let program;
  const restart = async () => {
    await program?.stop();
    program = loopback.start(binary, [...settings, ...(password ? ['--requirepass', password] : []), ...args]);
    await program.printed(/Ready to accept connections/);
  };
  await restart();
  return { host: loopback.ipv4, port, kill: () => program.stop(), restart, stop: () => program.stop().then(remove) };
}
