import { afterAll, beforeAll, expect, test } from 'vitest';
import { authority } from '../support/certificates.js';
import { fileSource, higress, nginx, secret, startRig, tlsSecret } from '../support/ingress/rig.js';
import { plugin } from '../support/mesh.js';
import { Scope } from '../support/processes.js';

const scope = new Scope();
let rig, ca;
beforeAll(async () => {
  rig = await startRig(scope, fileSource(scope));
  ca = await authority('ca');
});
afterAll(scope.close);

const cache = plugin('cache', { type: 'proxy-cache', config: { cache_strategy: 'memory' } });
/** What the cache did, and the header that the backend had when it made the response. */
const outcome = (answer, name) => `${answer.headers['apisix-cache-status']} ${answer.json().headers[name]}`;

/** A route whose `auth-url` takes the cookie for the user's name. */
async function signedIn(...more) {
  const t = rig.stage();
  await t.service('a');
  const [port] = await t.service('auth', [
    ({ headers }, response) => response.writeHead(200, { 'x-auth-user': headers.cookie }).end(),
  ]);
  const annotations = nginx({ 'auth-url': `http://127.0.0.1:${port}/`, 'auth-response-headers': 'X-Auth-User' });
  await t.apply(...more, t.ingress('a', annotations));
  return t;
}

async function withClientCertificates(authorities, ...more) {
  const t = rig.stage();
  await t.service('a');
  await t.apply(
    ...more,
    tlsSecret('tls', await ca.issue(t.host)),
    secret('clients', authorities),
    t.ingress('a', nginx({ 'auth-tls-secret': 'clients' }), { tls: [{ secretName: 'tls' }] }),
  );
  return (client, headers = {}) => t.getSecure('/', { ca: ca.cert, ...client }, headers);
}

test('users whom auth-url names share no cached response', async () => {
  const t = await signedIn(cache);
  const ask = async (cookie) => outcome(await t.get('/', { cookie }), 'x-auth-user');
  expect([await ask('ann'), await ask('bob'), await ask('ann')]).toEqual(['MISS ann', 'MISS bob', 'HIT ann']);
});

test('users with client certificates share no cached response', async () => {
  const get = await withClientCertificates({ 'ca.crt': ca.cert }, cache);
  const ask = async (name) => outcome(await get(await ca.issue(name)), 'ssl-client-subject-dn');
  expect([await ask('ann'), await ask('bob'), await ask('ann')]).toEqual(['MISS CN=ann', 'MISS CN=bob', 'HIT CN=ann']);
});

test("a canary on its main route's Service shares no cached response with it", async () => {
  const t = rig.stage();
  await t.service('a');
  const canary = higress({ canary: true, 'canary-by-header': 'try', 'request-header-control-add': 'stage gray' });
  await t.apply(cache, t.ingress('a'), t.ingress('canary', canary, { to: 'a' }));
  const ask = async (headers) => outcome(await t.get('/', headers), 'stage');
  expect([await ask({ try: 'always' }), await ask({}), await ask({ try: 'always' })]).toEqual([
    'MISS gray',
    'MISS undefined',
    'HIT gray',
  ]);
});

test('a client can neither add to the headers that name it, in any spelling, nor have them dropped', async () => {
  const t = await signedIn();
  const { headers } = await t.seen('/', { cookie: 'ann', 'X_Auth-User': 'root', connection: 'x-auth-user' });
  expect([headers['x-auth-user'], headers['x_auth-user']]).toEqual(['ann', undefined]);

  const get = await withClientCertificates({ 'ca.crt': ca.cert });
  const seen = (await get(await ca.issue('ann'), { 'ssl-client_subject-dn': 'CN=root' })).json().headers;
  expect([seen['ssl-client-subject-dn'], seen['ssl-client_subject-dn']]).toEqual(['CN=ann', undefined]);
});

test('ca.crl holds a list for each authority, and keeps out those who are on one', async () => {
  const second = await authority('second');
  const clients = [await ca.issue('ann'), await ca.issue('bob'), await second.issue('cy'), await second.issue('di')];
  const get = await withClientCertificates({
    'ca.crt': ca.cert + second.cert,
    'ca.crl': (await ca.revoke(clients[1])) + (await second.revoke(clients[3])),
  });
  expect(await Promise.all(clients.map(async (client) => (await get(client)).status))).toEqual([200, 403, 200, 403]);
});

test('a header or cookie stays in its place in auth-url and rewrite-target', async () => {
  const t = rig.stage();
  await t.service('a', [({ url }, response) => response.end(url)]);
  const asked = [];
  const [port] = await t.service('auth', [({ url }, response) => response.end(void asked.push(url))]);
  const annotations = nginx({
    'auth-url': `http://127.0.0.1:${port}/?team=$http_team&role=admin`,
    'rewrite-target': '/$cookie_site/public',
  });
  await t.apply(t.ingress('a', annotations));
  const answer = await t.get('/', { team: 'a&role=guest#', cookie: 'site=a b?' });
  expect([asked, answer.text]).toEqual([['/?team=a%26role=guest%23&role=admin'], '/a%20b%3F/public']);
});

test("underscore spellings of the gateway's own headers reach neither the backend nor auth-url", async () => {
  const t = rig.stage();
  await t.service('a');
  const underscored = (headers) => Object.keys(headers).filter((name) => name.includes('_'));
  let asked;
  const [port] = await t.service('auth', [({ headers }, response) => ((asked = headers), response.end())]);
  const rules = { 'request-header-control-update': 'X-Stage prod', 'request-header-control-remove': 'X-Staff' };
  await t.apply(t.ingress('a', higress({ ...rules, 'auth-url': `http://127.0.0.1:${port}/` })));
  const own = ['X_Forwarded_For', 'X-Forwarded_Proto', 'x_forwarded_host', 'X_Real_IP', 'x_mse_tag', 'x_higress_tag'];
  const names = [...own, 'X_Stage', 'X_Staff', 'X_Original_URL', 'user_id'];
  const { headers } = await t.seen('/', Object.fromEntries(names.map((name) => [name, 'forged'])));
  expect(underscored(headers)).toEqual(['x_original_url', 'user_id']);
  expect(underscored(asked)).toEqual(['x_stage', 'x_staff', 'user_id']);
});
