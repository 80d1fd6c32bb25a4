// HTTP in, HTTP out. It forwards no header: lanemesh/register carries the lane.
import { createServer } from 'node:http';
import { ProxyAgent } from 'undici';
import { signature } from './instance.js';

const dispatcher = new ProxyAgent(`http://${process.env.SIDECAR}`);

createServer(async (request, response) => {
  try {
    const answer = await fetch('http://orders/', { method: 'POST', body: signature('front'), dispatcher });
    response.writeHead(answer.status).end(`${await answer.text()}\n`);
  } catch (error) {
    response.writeHead(502).end(`${error.message}\n`);
  }
}).listen(Number(process.env.PORT), '127.0.0.1', () => console.log('ready'));
