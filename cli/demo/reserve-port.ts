import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import type { AddressInfo, Socket } from 'node:net';

/**
 * A free loopback port for a program that has yet to start. A connection is made to it and closed from the server's
 * side, which leaves the port in TIME_WAIT: for a minute the system gives it to nobody who asks for any free port,
 * while a server that asks for it by number gets it.
 */
export async function reservePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  const client = connect(port, '127.0.0.1').resume();
  const [accepted] = (await once(server, 'connection')) as [Socket];
  accepted.resume().end();
  await Promise.all([once(client, 'close'), once(server.close(), 'close')]);
  return port;
}
