import { randomUUID } from 'node:crypto';
import { promisify } from 'node:util';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { Link } from '../../core/store/nacos/link.js';
import { parseNacosUrl } from '../../core/store/nacos/nacos-url.js';
import { decodePayload, encodePayload } from '../../core/store/nacos/payload.js';

export const withOptions = (url, options) => `${url}${url.includes('?') ? '&' : '?'}${new URLSearchParams(options)}`;

/** A store of its own on a shared server. */
export function inNewGroups(url) {
  const id = randomUUID().slice(0, 8);
  return withOptions(url, { group: `LANEMESH_TEST_${id}`, appGroup: `LANEMESH_TEST_APPS_${id}` });
}

/** A plain Nacos client, as an application or an operator would be. */
export async function nacosClient(scope, url) {
  const options = parseNacosUrl(url, process.env);
  const link = new Link(options);
  scope.defer(() => link.close());
  const session = await link.connect();
  const service = (name) => ({ group: options.appGroup, name });
  const defaults = { ip: '127.0.0.1', weight: 1, healthy: true, enabled: true, clusterName: 'DEFAULT', metadata: {} };
  return {
    session,
    options,
    query: (name) => session.query(service(name)),
    /** Resolves to the function that deregisters them. */
    async register(name, ...fields) {
      const hosts = fields.map((each) => ({ ...defaults, ...each }));
      await session.register(service(name), hosts, []);
      return () => session.register(service(name), [], hosts);
    },
  };
}

const method = (path, stream) => ({
  path,
  requestStream: stream,
  responseStream: stream,
  requestDeserialize: decodePayload,
  responseSerialize: encodePayload,
});

/** The gRPC side of a Nacos that pushes nothing. `respond` turns each call's type and body into those of its answer. */
export async function simulatedNacos(scope, respond) {
  const server = new Server();
  scope.defer(() => server.forceShutdown());
  server.addService(
    { call: method('/Request/request', false), stream: method('/BiRequestStream/requestBiStream', true) },
    {
      call: ({ request }, answer) => answer(null, respond(request)),
      stream: (stream) => stream.resume(),
    },
  );
  const grpcPort = await promisify(server.bindAsync).call(server, '127.0.0.1:0', ServerCredentials.createInsecure());
  return { grpcPort };
}
