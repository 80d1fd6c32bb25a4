import { createServer } from 'node:http';
import * as http2 from 'node:http2';

const [base, gray, collector, baseSink, graySink] = process.argv.slice(2).map(Number);

/** Answers every unary call with the message that it was sent. */
function echo(stream) {
  stream.on('error', () => undefined).on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }));
  const chunks = [];
  stream.on('data', (chunk) => chunks.push(chunk));
  stream.on('end', () => {
    if (stream.closed) return;
    stream.respond({ ':status': 200, 'content-type': 'application/grpc' }, { waitForTrailers: true });
    stream.end(Buffer.concat(chunks));
  });
}

for (const port of [base, gray]) http2.createServer().on('stream', echo).listen(port, '127.0.0.1');

// nginx would answer an upload before reading it.
for (const [name, port] of Object.entries({ base: baseSink, gray: graySink })) {
  createServer({ keepAliveTimeout: 0 }, (request, response) => {
    request.resume().on('end', () => response.end(`${name}, having read it all\n`));
  }).listen(port, '127.0.0.1');
}

let exports = 0;
createServer((request, response) => {
  if (request.method === 'POST') exports++;
  request.resume().on('end', () => response.end(request.method === 'POST' ? '' : String(exports)));
}).listen(collector, '127.0.0.1');
