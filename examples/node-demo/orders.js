// HTTP in, gRPC out. It sets no metadata: lanemesh/register carries the lane.
import { credentials } from '@grpc/grpc-js';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { signature } from './instance.js';
import { Stock } from './stock-api.js';

// The call goes to the sidecar, and its authority names the service.
const options = { 'grpc.default_authority': 'stock', 'grpc.enable_http_proxy': 0 };
const stock = new Stock(process.env.SIDECAR, credentials.createInsecure(), options);

createServer(async (request, response) => {
  const trail = `${await text(request).catch(() => '?')} -> ${signature('orders')}`;
  stock.reserve({ trail }, (error, order) => response.writeHead(error ? 502 : 200).end(error?.message ?? order.trail));
}).listen(Number(process.env.PORT), '127.0.0.1', () => console.log('ready'));
