import { createServer } from 'node:https';
import { afterEach, expect, test } from 'vitest';
import { authority } from '../support/certificates.js';
import { fileSource, higress, mse, nginx, secret, startRig, tlsSecret } from '../support/ingress/rig.js';
import { asYaml, ingress } from '../support/mesh.js';
import { lanemesh, Scope } from '../support/processes.js';

const scope = new Scope();
afterEach(scope.close);

/** An Ingress for each annotation that names a Secret, all of another namespace, and a client that each would admit. */
async function borrowing(options) {
  const rig = await startRig(scope, fileSource(scope), options);
  const [owner, t] = [rig.stage(), rig.stage()];
  const ca = await authority('ca');
  const [client, server] = [await ca.issue('ann'), await ca.issue(t.host, `clients.${t.host}`)];
  await owner.apply(secret('users', { auth: 'ann:secret' }), tlsSecret('pair', client, { 'ca.crt': ca.cert }));
  await t.service('a');
  await t.service('tls', [createServer({ ...server, ca: ca.cert, requestCert: true }, (_, answer) => answer.end())]);
  const clients = nginx({ 'auth-tls-secret': `${owner.namespace}/pair` });
  const host = `clients.${t.host}`;
  await t.apply(
    tlsSecret('tls', server),
    t.ingress('a', mse({ 'auth-type': 'basic', 'auth-secret': `${owner.namespace}/users` })),
    t.ingress('tls', higress({ 'proxy-ssl-secret': `${owner.namespace}/pair` }), { path: '/tls' }),
    t.ingress('clients', clients, { host, to: 'a', tls: [{ secretName: 'tls' }] }),
  );
  const statuses = async () => [
    await t.status('/', { authorization: `Basic ${btoa('ann:secret')}` }),
    await t.status('/tls'),
    (await t.getSecure('/', { ...client, ca: ca.cert, servername: host }, { host })).status,
  ];
  return { t, owner, statuses, ownersIngress: owner.ingress('clients', clients, { host, path: '/owner' }) };
}

test("routes that name another namespace's Secrets refuse traffic, and the mistake names the flag", async () => {
  const { t, statuses } = await borrowing({});
  expect(await statuses()).toEqual([503, 503, 503]);
  expect(await t.mistakes()).toEqual(Array(3).fill(expect.stringContaining('--allow-cross-namespace-secrets')));
});

test('with the flag they work, and two namespaces can agree on the authority of one host', async () => {
  const { t, owner, statuses, ownersIngress } = await borrowing({ crossNamespaceSecrets: true });
  await owner.apply(ownersIngress);
  expect(await statuses()).toEqual([200, 200, 200]);
  expect([...(await t.mistakes()), ...(await owner.mistakes())]).toEqual([]);
});

test('validate judges as the gateway does', async () => {
  const annotations = higress({ 'proxy-ssl-secret': 'default/gateway-cert' });
  const input = asYaml([ingress('demo', { '/': 'app' }, { annotations })]);
  const validate = (...flags) => lanemesh(['validate', '-f', '-', ...flags], { input });
  expect((await validate()).code).toBe(0);
  expect(await validate('--namespace=shop')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('the Secret default/gateway-cert is in another namespace'),
  });
  expect((await validate('--namespace=shop', '--allow-cross-namespace-secrets')).code).toBe(0);
});
