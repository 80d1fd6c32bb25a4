import { expect, test } from 'vitest';
import { IngressStatus } from './ingress-status.js';

test('an Ingress that leaves the class loses the address once, unless another controller has written its own', async () => {
  const writes = [];
  const patchStatus = (path, { loadBalancer }) =>
    Promise.resolve(writes.push([path.split('/').at(-1), loadBalancer.ingress]));
  const status = new IngressStatus({ patchStatus }, { namespace: 'edge', name: 'gateway' });
  const service = { spec: { clusterIPs: ['192.0.2.1'] } };
  const ingress = (name, ip = '192.0.2.1') => ({
    apiVersion: 'networking.k8s.io/v1',
    metadata: { namespace: 'shop', name, uid: name },
    status: { loadBalancer: { ingress: [{ ip }] } },
  });
  const [stays, leaves, foreign] = [ingress('stays'), ingress('leaves'), ingress('foreign')];
  await status.publish(service, [stays, leaves, ingress('taken')], [stays, leaves, ingress('taken'), foreign]);
  for (let i = 0; i < 2; i++) {
    await status.publish(service, [stays], [stays, leaves, ingress('taken', '192.0.2.2'), foreign]);
  }
  expect(writes).toEqual([['leaves', []]]);
});
