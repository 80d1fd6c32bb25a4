import { expect, test } from 'vitest';
import { Catalog } from './catalog.js';

function endpointOnSecondPort(app) {
  const catalog = new Catalog('default');
  const pod = { host: '127.0.0.2', tag: 'gray' };
  const sidecar = { id: 'id', service: 'door', app };
  catalog.instances('default', 'door', [
    { ...pod, namespace: 'default', service: 'door', port: 8080, weight: 1, healthy: true, sidecar },
  ]);
  const endpoints = [{ ...pod, ports: { grpc: 9090 }, ready: true, service: 'door' }];
  catalog.document('services', [
    { namespace: 'default', name: 'door', clusterIPs: [], ports: [{ name: 'grpc', port: 90 }], endpoints },
  ]);
  return catalog.resolve('door:90').tagged('gray')[0];
}

test("a call to a captured pod's second port names its sidecar, so an entry keeps the lane", () => {
  expect(endpointOnSecondPort('127.0.0.2:8080')).toMatchObject({
    address: '127.0.0.2:9090',
    hop: 'default/door/gray/id',
  });
});

test('without capture the application answers on that port, and is sent no hop', () => {
  expect(endpointOnSecondPort('127.0.0.2:3000')).toMatchObject({ address: '127.0.0.2:9090', hop: undefined });
});
