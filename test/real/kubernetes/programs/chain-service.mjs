// One link of a chain. It forwards baggage, as a tracer would, and uses the HTTP proxy in its environment if it has one.
import { createServer, get } from 'node:http';
import { text } from 'node:stream/consumers';

const { NAME, TAG = '', PORT, NEXT, http_proxy: proxy } = process.env;
let health = 200;

function callNext({ baggage }) {
  const options = { headers: { host: new URL(NEXT).host, ...(baggage && { baggage }) }, ...(proxy && { path: NEXT }) };
  return new Promise((resolve) => {
    get(proxy ?? NEXT, options, (answer) => resolve(text(answer))).on('error', (error) => resolve(error.message));
  });
}

const server = createServer(async ({ url, headers }, response) => {
  if (url.startsWith('/health=')) health = Number(url.slice('/health='.length));
  if (url.startsWith('/health')) response.writeHead(health).end();
  else response.end(`${NAME}${TAG}${NEXT ? ` -> ${await callNext(headers)}` : ''}`);
  if (url === '/close') server.close().closeIdleConnections();
});
server.listen(Number(PORT));
process.on('SIGTERM', () => process.exit());
// It outlives its port, so that a test can see a probe fail in a container that still runs.
setInterval(() => undefined, 60_000);
