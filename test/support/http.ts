import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';

/** One HTTP/1.1 request to a loopback port. `path` may be a whole URL, as for a proxy. */
export function send(port, path = '/', { body = undefined, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const call = request({ host: '127.0.0.1', port, path, agent: false, ...options }, (response) => {
      buffer(response).then((bytes) => {
        const { statusCode: status, headers, rawHeaders, trailers } = response;
        resolve({
          status,
          headers,
          rawHeaders,
          trailers,
          bytes,
          text: bytes.toString(),
          json: () => JSON.parse(bytes),
        });
      }, reject);
    });
    call.on('error', reject).end(body);
  });
}

/** A server that answers with what it received, as JSON, under `name`. */
export function echoServer(name = '') {
  return createServer((incoming, response) => {
    buffer(incoming).then(
      (body) => {
        const { method, url, headers, rawHeaders, trailers } = incoming;
        response.setHeader('content-type', 'application/json');
        response.end(JSON.stringify({ name, method, url, headers, rawHeaders, trailers, body: body.toString() }));
      },
      () => undefined,
    );
  });
}

/** A socket with everything that it has received, as Latin-1. */
export function wire(socket) {
  const self = {
    socket,
    received: '',
    ended: false,
    error: undefined,
    closed: new Promise((resolve) => socket.on('close', resolve)),
    send: (text) => (socket.write(text, 'latin1'), self),
    /** Resolves to all that was received, once that includes `text`. */
    async until(text) {
      const has = () => (text instanceof RegExp ? text.test(self.received) : self.received.includes(text));
      while (!has()) {
        if (self.ended) throw new Error(`ended without ${text}: ${JSON.stringify(self.received)}`);
        await once(socket, 'progress').catch(() => undefined);
      }
      return self.received;
    },
    /** Resolves to all that was received, once the other side has stopped sending. */
    async all() {
      while (!self.ended) await once(socket, 'progress').catch(() => undefined);
      return self.received;
    },
  };
  const onEnd = () => ((self.ended = true), socket.emit('progress'));
  socket.setNoDelay(true).on('end', onEnd).on('close', onEnd);
  socket.on('error', (error) => (self.error = error));
  socket.on('data', (data) => ((self.received += data.toString('latin1')), socket.emit('progress')));
  return self;
}

export const dialWire = (port, options = {}) => wire(connect({ host: '127.0.0.1', port, ...options }));

/** Runs `work(i)` for each i below `count`, so many at a time, and gives the results in order. */
export async function inParallel(count, width, work) {
  const results = new Array(count);
  let next = 0;
  const worker = async () => {
    for (let i = next++; i < count; i = next++) results[i] = await work(i);
  };
  await Promise.all(Array.from({ length: width }, worker));
  return results;
}

/** How often each value occurs. */
export function tally(values) {
  const counts = {};
  for (const value of values) counts[value] = (counts[value] ?? 0) + 1;
  return counts;
}

/** The sum of a metric's samples that have these labels. */
export function metricSum(text, name, labels = {}) {
  const wanted = Object.entries(labels).map(([label, value]) => `${label}="${value}"`);
  return text
    .split('\n')
    .filter((line) => line.startsWith(`${name}{`) || line.startsWith(`${name} `))
    .filter((line) => wanted.every((pair) => line.includes(`{${pair}`) || line.includes(`,${pair}`)))
    .reduce((sum, line) => sum + Number(line.slice(line.lastIndexOf(' '))), 0);
}
