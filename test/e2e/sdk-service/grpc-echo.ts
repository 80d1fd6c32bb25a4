import * as grpc from '@grpc/grpc-js';
import { promisify } from 'node:util';
import echoService from './echo-service.cjs';

/** Serves the echo service, answering each message with `answer(call)`. Resolves to its HOST:PORT. */
export async function serveGrpcEcho(scope, answer, options = {}) {
  const server = new grpc.Server(options);
  server.addService(echoService, {
    unary: async (call, reply) => reply(null, await answer(call)),
    stream: (call) => call.on('data', async () => call.write(await answer(call), () => call.end())),
  });
  scope.defer(() => server.forceShutdown());
  const port = await promisify(server.bindAsync).call(server, '127.0.0.1:0', grpc.ServerCredentials.createInsecure());
  return `127.0.0.1:${port}`;
}

/** A client of the echo service, with each method as a function of a message and headers. */
export function grpcEchoClient(scope, address, options = {}) {
  const Client = grpc.makeClientConstructor(echoService, 'Echo');
  const client = new Client(address, grpc.credentials.createInsecure(), { 'grpc.enable_http_proxy': 0, ...options });
  scope.defer(() => client.close());
  const metadata = (headers = {}) => grpc.Metadata.fromHttp2Headers(headers);
  return {
    client,
    unary: (message, headers) => promisify(client.unary).call(client, message, metadata(headers)),
    stream: (message, headers) =>
      new Promise((resolve, reject) =>
        client.stream(metadata(headers)).on('data', resolve).on('error', reject).end(message),
      ),
  };
}
