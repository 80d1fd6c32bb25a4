import type { Socket } from 'node:net';
import { splice } from '../../proxy/splice.js';

/** An HTTP client speaks as soon as it has connected, so few wait this long and make the sidecar dial the server. */
const SILENCE_MS = 50;

/** HTTP/2 servers open with a SETTINGS frame, and some HTTP/1.1 servers answer silence with a 408. */
function isHttp(greeting: Buffer): boolean {
  const isSettings = greeting.length >= 9 && greeting[3] === 4 && greeting.readUInt32BE(5) === 0;
  return isSettings || greeting.toString('latin1', 0, 5) === 'HTTP/';
}

/**
 * For a port that should carry HTTP. Calls `serve` when the client speaks. While it is silent it may be waiting for a
 * server that speaks first, so the destination is asked, and if that sends a greeting the two are joined.
 */
export function serveUnlessGreeted(client: Socket, connect: () => Promise<Socket>, serve: () => void): void {
  let upstream: Socket | undefined;
  let decided = false;
  const decide = () => {
    decided = true;
    clearTimeout(timer);
    client.pause().off('data', onRequest).off('end', onEnd).off('close', giveUp);
  };
  const giveUp = () => {
    decide();
    upstream?.destroy();
  };
  const onRequest = (chunk: Buffer) => {
    giveUp();
    client.unshift(chunk);
    serve();
  };
  const onEnd = () => {
    giveUp();
    client.end();
  };
  // With no greeting, the client is left to the listener and its time limits.
  const serveAnyway = () => {
    if (decided) return;
    giveUp();
    serve();
  };
  const listen = (server: Socket) => {
    upstream = server;
    if (decided) server.destroy();
    server.once('end', serveAnyway).once('close', serveAnyway);
    server.once('data', (greeting: Buffer) => {
      if (decided || isHttp(greeting)) {
        serveAnyway();
        return;
      }
      decide();
      server.pause().unshift(greeting);
      splice(client, server);
    });
  };
  const timer = setTimeout(() => void connect().then(listen, serveAnyway), SILENCE_MS);
  client.on('data', onRequest).on('end', onEnd).on('close', giveUp).resume();
}
