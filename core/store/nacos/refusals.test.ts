// Refusals that Alibaba's server makes only in a race, and r-nacos never. The servers here are simulated.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterEach, expect, test } from 'vitest';
import { nacosClient, simulatedNacos } from '../../../test/support/nacos.js';
import { Scope } from '../../../test/support/processes.js';

const scope = new Scope();
afterEach(scope.close);

/** A client whose server refuses the first `times` calls of one type, and the calls of that type that it accepted. */
async function refusingOverGrpc(refusedType, errorCode, times) {
  const accepted = [];
  const { grpcPort } = await simulatedNacos(scope, ({ type, body }) => {
    if (type === refusedType && times-- > 0) {
      return { type: 'ErrorResponse', body: { resultCode: errorCode, errorCode, message: 'no' } };
    }
    if (type === refusedType) accepted.push(body);
    return { type: 'Response', body: { resultCode: 200, content: 'stored' } };
  });
  return { ...(await nacosClient(scope, `nacos://127.0.0.1:${grpcPort - 1000}`)), accepted };
}

test('a registration waits until the naming service knows the connection', async () => {
  const { register, accepted, session } = await refusingOverGrpc('InstanceRequest', -401, 3);
  await register('a', { port: 1 });
  expect(accepted).toMatchObject([{ serviceName: 'a', instance: { port: 1 } }]);
  expect(session.signal.aborted).toBe(false);
});

test('a connection that the naming service never knows is given up', async () => {
  const { register, session } = await refusingOverGrpc('InstanceRequest', -401, Infinity);
  await expect(register('a', { port: 1 })).rejects.toThrow('InstanceRequest was refused: no');
  expect(session.signal.aborted).toBe(true);
});

test('any other refusal is final', async () => {
  const { register, session } = await refusingOverGrpc('InstanceRequest', 500, 1);
  await expect(register('a', { port: 1 })).rejects.toThrow('InstanceRequest was refused: no');
  expect(session.signal.aborted).toBe(false);
});

test('a config that is being written is read afterwards, over gRPC', async () => {
  const { session } = await refusingOverGrpc('ConfigQueryRequest', 400, 3);
  expect(await session.readConfig('lanes')).toBe('stored');
});

test('a config that is being written is read afterwards, over HTTP', async () => {
  let conflicts = 3;
  const server = createServer((request, response) => {
    if (!request.url.includes('/cs/configs')) response.end('{"count":0,"doms":[]}');
    else if (conflicts-- > 0) response.writeHead(409).end('being modified');
    else response.end('stored');
  }).listen(0, '127.0.0.1');
  scope.defer(() => void server.close());
  await once(server, 'listening');
  const { session } = await nacosClient(scope, `nacos+http://127.0.0.1:${server.address().port}`);
  expect(await session.readConfig('lanes')).toBe('stored');
});
