// `node --import lanemesh/register app.js`
import { followGrpcClients } from './grpc-clients.js';
import { followHttpClients } from './http-clients.js';
import { followServers } from './servers.js';
import { followUndici } from './undici-clients.js';

const REGISTERED = Symbol.for('lanemesh.registered');
const shared = globalThis as { [REGISTERED]?: true };

if (!shared[REGISTERED]) {
  shared[REGISTERED] = true;
  followServers();
  followHttpClients();
  followUndici();
  followGrpcClients();
}
