// An ordinary server. On each of PORTS it answers with its pod's name and that port.
import { createServer } from 'node:http';
import { hostname } from 'node:os';
import { text } from 'node:stream/consumers';

const ports = (process.env.PORTS ?? '8080').split(',');

async function answer(request, response) {
  const { method, url, headers, socket } = request;
  const status = /^\/status\/(\d+)/.exec(url)?.[1];
  if (status) response.writeHead(Number(status)).end();
  else if (url.startsWith('/echo'))
    response.end([method, url, headers.host, headers.cookie, await text(request)].join(' '));
  else if (url !== '/hang') response.end(`${hostname()}:${socket.localPort}`);
}

const servers = ports.map((port) => createServer(answer).listen(Number(port)));
process.on('SIGTERM', () => servers.forEach((server) => server.close()));
