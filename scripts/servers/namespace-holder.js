// Keeps one network namespace alive until its parent goes, and hands the parent sockets that belong to it.
import { readdirSync, readlinkSync } from 'node:fs';
import { createServer, Socket } from 'node:net';

function namespaceOf(pid) {
  try {
    return readlinkSync(`/proc/${pid}/ns/net`);
  } catch {
    return undefined;
  }
}

const namespace = namespaceOf('self');
if (!process.send || !namespace || namespace === namespaceOf(process.ppid)) {
  throw new Error('this program is started by network.js, in a new network namespace');
}

process.on('message', ({ id, action, port, host }) => {
  const failed = ({ message, code }) => process.send({ id, error: { message, code } });
  if (action === 'connect') {
    // Paused, so that a greeting stays in the kernel for the parent to read.
    const socket = new Socket().pause().on('error', failed);
    socket.connect(port, host, () => process.send({ id }, socket));
  } else {
    const server = createServer().on('error', failed);
    server.listen(port, host, () => process.send({ id }, server, () => server.close()));
  }
});

// Ctrl-C reaches the whole process group, and the sweep below must still happen.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);

// Whatever runs in the namespace was started by its owner. Once all are gone the kernel removes it, links and rules too.
process.on('disconnect', () => {
  for (const pid of readdirSync('/proc').map(Number)) {
    try {
      if (pid && pid !== process.pid && namespaceOf(pid) === namespace) process.kill(pid, 'SIGKILL');
    } catch {
      // It ended by itself.
    }
  }
  process.exit();
});

process.send({ id: 0 });
