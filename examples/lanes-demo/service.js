// One service of the demo: it says its name, calls the next service, and adds that answer to its own.
// It knows nothing of lanes. It uses the HTTP proxy in its environment and passes trace headers on, as a tracer would.
import { createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';

const { NAME, PORT, CONFIG, NEXT_URL, HTTP_PROXY, FORWARD_HEADERS = 'traceparent,tracestate,baggage' } = process.env;

// PUT /failing makes it answer 500, as a bad release would, until DELETE /failing.
let failing = false;

function callNext(incoming) {
  const proxy = new URL(HTTP_PROXY);
  const headers = { host: new URL(NEXT_URL).host };
  for (const name of FORWARD_HEADERS.split(',')) if (incoming.headers[name]) headers[name] = incoming.headers[name];
  return new Promise((resolve, reject) => {
    request({ host: proxy.hostname, port: proxy.port, path: NEXT_URL, headers }, resolve).on('error', reject).end();
  });
}

const server = createServer(async (incoming, response) => {
  const self = `${NAME}[${incoming.socket.localAddress}]${CONFIG ? `[config=${CONFIG}]` : ''}`;
  response.setHeader('content-type', 'text/plain; charset=utf-8');
  if (incoming.url === '/failing' && incoming.method !== 'GET') failing = incoming.method === 'PUT';
  if (failing) return response.writeHead(500).end(`${self} is failing\n`);
  try {
    const next = NEXT_URL && (await callNext(incoming));
    response.statusCode = next ? next.statusCode : 200;
    response.end(next ? `${self} -> ${await text(next)}` : `${self}\n`);
  } catch (error) {
    response.statusCode = 502;
    response.end(`${self} -> ${error.message}\n`);
  }
});

server.listen(Number(PORT), '127.0.0.1', () => console.log(`${NAME} listens on port ${server.address().port}`));
process.on('SIGTERM', () => server.close(() => process.exit()));
