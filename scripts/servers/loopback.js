import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';
import { runProgram, startProgram } from './program.js';

/** `fetch` and browsers refuse to connect to 10080, so it is never given out. */
const given = new Set([10_080]);

const isFree = (port) =>
  new Promise((resolve) => {
    const server = createServer().on('error', () => resolve(false));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });

/**
 * A loopback port for a server that cannot take port 0; the ports at `offsets` above it are free too. It lies below
 * the range that the system gives to connections, so it is still free when a stopped server starts again.
 */
export async function freePort(offsets = []) {
  for (let attempt = 0; attempt < 1000; attempt++) {
    const port = randomInt(10_000, 30_000);
    const ports = [port, ...offsets.map((offset) => port + offset)];
    if (ports.some((each) => given.has(each))) continue;
    ports.forEach((each) => given.add(each));
    if ((await Promise.all(ports.map(isFree))).every(Boolean)) return port;
  }
  throw new Error('found no free port on 127.0.0.1');
}

/** This machine, with the part of a network host's interface that launchers use. */
export const loopback = {
  ipv4: '127.0.0.1',
  start: startProgram,
  run: runProgram,
  expose: async (port) => port,
};
