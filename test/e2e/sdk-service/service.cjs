// An application that does nothing about lanes, except to report the one it is in. Its entry file loads the libraries,
// as ES modules or as CommonJS. Every client has one connection at most, so requests of all lanes queue for it.
module.exports = async ({ express, fastify, get, request, Agent, Pool, grpc, echoService, currentLane }) => {
  const { HTTP_ECHO: url, GRPC_ECHO: grpcAddress } = process.env;
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const pool = new Pool(url, { connections: 1 });
  const Client = grpc.makeClientConstructor(echoService, 'Echo');
  const client = new Client(grpcAddress, grpc.credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });

  // Shared by all calls, so a lane that was written into them would show in the next call.
  const headers = { baggage: 'user=7' };
  const metadata = new grpc.Metadata();
  metadata.set('baggage', 'user=7');

  const answer = (sent) => ({ sent, lane: currentLane() });
  const read = (resolve) => (response) => {
    let text = '';
    response.on('data', (chunk) => (text += chunk)).on('end', () => resolve(answer(JSON.parse(text))));
  };
  const clients = {
    get: () => new Promise((resolve) => get(url, { agent, headers }, read(resolve))),
    bareGet: () => new Promise((resolve) => get(new URL(url), read(resolve))),
    request: () =>
      new Promise((resolve) => {
        const { hostname, port } = new URL(url);
        request({ hostname, port, agent, method: 'POST', headers }).on('response', read(resolve)).end('body');
      }),
    fetch: async () => answer(await (await fetch(url, { headers })).json()),
    pooledFetch: async () => answer(await (await fetch(url, { headers, dispatcher: pool })).json()),
    undici: async () => answer(await (await pool.request({ path: '/', method: 'GET', headers })).body.json()),
    grpc: () => new Promise((resolve) => client.unary({}, metadata, (error, sent) => resolve(answer(sent ?? error)))),
    grpcStream: () =>
      new Promise((resolve) =>
        client
          .stream(metadata)
          .on('data', (sent) => resolve(answer(sent)))
          .end({}),
      ),
  };
  const call = async ({ via }) => {
    await new Promise((resolve) => setTimeout(resolve, 1));
    return clients[via]();
  };

  let httpPort;
  if (express) {
    const app = express().post('/', express.json(), async ({ body }, response) => response.json(await call(body)));
    httpPort = await new Promise((resolve) => {
      const server = app.listen(0, '127.0.0.1', () => resolve(server.address().port));
    });
  } else {
    const app = fastify().post('/', ({ body }) => call(body));
    httpPort = new URL(await app.listen({ host: '127.0.0.1', port: 0 })).port;
  }

  const server = new grpc.Server();
  server.addService(echoService, {
    unary: async ({ request }, reply) => reply(null, await call(request)),
    stream: (stream) => stream.on('data', async (message) => stream.write(await call(message), () => stream.end())),
  });
  server.bindAsync('127.0.0.1:0', grpc.ServerCredentials.createInsecure(), (error, grpcPort) => {
    console.log(`listening ${httpPort} ${grpcPort}`);
  });
};
