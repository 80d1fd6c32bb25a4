import { credentials, makeGenericClientConstructor, Server, ServerCredentials } from '@grpc/grpc-js';

const toBytes = (value) => Buffer.from(JSON.stringify(value));
const fromBytes = (bytes) => JSON.parse(bytes);
const method = (name, requestStream, responseStream) => ({
  path: `/test.Talk/${name}`,
  requestStream,
  responseStream,
  requestSerialize: toBytes,
  requestDeserialize: fromBytes,
  responseSerialize: toBytes,
  responseDeserialize: fromBytes,
});

/** One method of each call kind, with JSON messages. */
const talk = {
  unary: method('Unary', false, false),
  upload: method('Upload', true, false),
  download: method('Download', false, true),
  chat: method('Chat', true, true),
};

/** Resolves to the server and its loopback port. */
export async function grpcServer(scope, handlers) {
  const server = new Server();
  server.addService(talk, handlers);
  scope.defer(() => server.forceShutdown());
  const port = await new Promise((resolve, reject) =>
    server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (error, bound) =>
      error ? reject(error) : resolve(bound),
    ),
  );
  return { server, port };
}

export function grpcClient(scope, port, authority, settings = {}) {
  const Client = makeGenericClientConstructor(talk, 'Talk');
  const options = {
    'grpc.default_authority': authority,
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_http_proxy': 0,
    ...settings,
  };
  const client = new Client(`127.0.0.1:${port}`, credentials.createInsecure(), options);
  scope.defer(() => client.close());
  return client;
}

/** Resolves to the answer, or to the error. */
export const unary = (client, ...args) =>
  new Promise((resolve) => client.unary(...args, (error, answer) => resolve(error ?? answer)));
