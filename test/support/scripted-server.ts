import { createServer } from 'node:net';
import { wire } from './http.js';

/** A TCP server whose side of each conversation the test writes by hand. */
export function scriptedServer() {
  const open = new Set();
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    const connection = wire(socket);
    open.add(connection);
    socket.on('close', () => open.delete(connection));
    socket.on('progress', () => {
      // A sidecar's check that the application is up sends nothing.
      if (connection.ended && !connection.used && !connection.received) socket.destroy();
      server.emit('progress');
    });
  });
  return Object.assign(server, {
    /** Resolves to the next connection on which `text` arrives, with `request` set to what had arrived. */
    async next(text = '\r\n\r\n') {
      for (;;) {
        for (const connection of open) {
          if (!connection.received.includes(text)) continue;
          Object.assign(connection, { request: connection.received, received: '', used: true });
          return connection;
        }
        await new Promise((resolve) => server.once('progress', resolve));
      }
    },
    /** Bytes that no `next` has taken. */
    unread: () => [...open].map((connection) => connection.received).join(''),
    /** Closes every connection, and waits until the other side has too. */
    hangUp: () => Promise.all([...open].map((connection) => (connection.socket.end(), connection.closed))),
  });
}
