import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:tls';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { authority } from '../certificates.js';
import { higress, mse, nginx, secret, tlsSecret } from './rig.js';

async function handshake(t, options) {
  const socket = connect({
    host: '127.0.0.1',
    port: t.tlsPort,
    servername: t.host,
    rejectUnauthorized: false,
    ...options,
  });
  try {
    await once(socket, 'secureConnect');
    return {
      version: socket.getProtocol(),
      cipher: socket.getCipher().name,
      name: socket.getPeerCertificate().subject.CN,
    };
  } catch {
    return 'refused';
  } finally {
    socket.destroy();
  }
}

export function tlsCases(stage) {
  describe('TLS', () => {
    test('certificates go by SNI, carry HTTP/2, and are replaced under an open connection', async () => {
      const t = stage();
      const ca = await authority('ca');
      const wildcard = `*.${t.host}`;
      await t.service('a');
      await t.apply(
        tlsSecret('own', await ca.issue(t.host)),
        tlsSecret('wild', await ca.issue(wildcard)),
        t.ingress('a', nginx({ 'server-alias': `alias-${t.host}` }), {
          tls: [
            { hosts: [t.host], secretName: 'own' },
            { hosts: [wildcard], secretName: 'wild' },
          ],
        }),
      );
      expect((await t.getSecure('/', { ca: ca.cert })).json().headers).toMatchObject({
        'x-forwarded-proto': 'https',
        'x-forwarded-port': '443',
      });
      expect(await handshake(t, { servername: `x.${t.host}` })).toMatchObject({ name: wildcard });
      expect(await handshake(t, { servername: `alias-${t.host}` })).toMatchObject({ name: t.host });
      expect(await handshake(t, { servername: 'unknown.test' })).toBe('refused');

      const session = connectHttp2(`https://127.0.0.1:${t.tlsPort}`, { servername: t.host, ca: ca.cert });
      onTestFinished(() => session.destroy());
      const status = async () =>
        (await once(session.request({ ':authority': t.host }).resume(), 'response'))[0][':status'];
      expect(await status()).toBe(200);
      await t.apply(tlsSecret('own', await ca.issue('renewed', t.host)));
      expect(await handshake(t)).toMatchObject({ name: 'renewed' });
      expect(await status()).toBe(200);
      await t.apply(tlsSecret('own', { cert: 'broken', key: 'broken' }));
      expect(await handshake(t)).toMatchObject({ name: 'renewed' });
      expect(await t.mistakes()).toEqual([expect.stringContaining('does not hold a certificate')]);
    });

    test('a WebSocket and a large body cross TLS', async () => {
      const t = stage();
      const ca = await authority('ca');
      const server = createServer((request, response) => request.pipe(response));
      new WebSocketServer({ server }).on('connection', (socket) => socket.on('message', (data) => socket.send(data)));
      await t.service('a', [server]);
      const limits = nginx({ 'proxy-read-timeout': 600, 'proxy-send-timeout': 600, 'enable-cors': true });
      await t.apply(tlsSecret('tls', await ca.issue(t.host)), t.ingress('a', limits, { tls: [{ secretName: 'tls' }] }));
      const tls = { servername: t.host, ca: ca.cert };

      const socket = new WebSocket(`wss://127.0.0.1:${t.tlsPort}/`, { ...tls, headers: { host: t.host } });
      await once(socket, 'open');
      socket.send('hello');
      expect(String((await once(socket, 'message'))[0])).toBe('hello');
      socket.close();
      await once(socket, 'close');

      const body = randomBytes(4 << 20);
      const createConnection = () => connect({ host: '127.0.0.1', port: t.tlsPort, ...tls });
      const { bytes } = await t.get('/', {}, { agent: undefined, createConnection, method: 'POST', body });
      expect(bytes.equals(body)).toBe(true);
    });

    test('versions and ciphers are set for each host', async () => {
      const t = stage();
      const cipher = 'ECDHE-ECDSA-AES256-GCM-SHA384';
      const hosts = {
        usual: {},
        old: higress({
          'tls-min-protocol-version': 'TLSv1.0',
          'tls-max-protocol-version': 'TLSv1.2',
          'ssl-cipher': `${cipher},ECDHE-ECDSA-AES128-SHA`,
        }),
        new: mse({ 'tls-min-protocol-version': 'TLSv1.3' }),
        one: nginx({ 'ssl-ciphers': `${cipher}:!aNULL` }),
      };
      const named = (name) => ({ servername: `${name}.${t.host}` });
      await t.service('a');
      await t.apply(
        tlsSecret('wild', await (await authority('ca')).issue(`*.${t.host}`)),
        ...Object.entries(hosts).map(([name, values]) =>
          t.ingress(name, values, { host: named(name).servername, to: 'a', tls: [{ secretName: 'wild' }] }),
        ),
      );
      const tls10 = { minVersion: 'TLSv1', maxVersion: 'TLSv1', ciphers: 'ALL:@SECLEVEL=0' };
      expect(await handshake(t, { ...named('usual'), ...tls10 })).toBe('refused');
      expect(await handshake(t, { ...named('old'), ...tls10 })).toMatchObject({ version: 'TLSv1' });
      expect(await handshake(t, named('old'))).toMatchObject({ version: 'TLSv1.2', cipher });
      expect(await handshake(t, { ...named('new'), maxVersion: 'TLSv1.2' })).toBe('refused');
      expect(
        await handshake(t, { ...named('one'), maxVersion: 'TLSv1.2', ciphers: 'ECDHE-ECDSA-AES128-GCM-SHA256' }),
      ).toBe('refused');
      const through = async (name, host) =>
        (await t.getSecure('/', { ...named(name), rejectUnauthorized: false }, { host: named(host).servername }))
          .status;
      expect([await through('old', 'old'), await through('old', 'new'), await through('old', 'usual')]).toEqual([
        200, 421, 421,
      ]);
    });

    test('client certificates', async () => {
      const t = stage();
      const [ca, stranger] = [await authority('ca'), await authority('stranger')];
      const [open, either] = [`open.${t.host}`, `either.${t.host}`];
      const tls = [{ secretName: 'tls' }];
      await t.service('a');
      await t.apply(
        tlsSecret('tls', await ca.issue(t.host, open, either)),
        secret('tls-cacert', { cacert: ca.cert }),
        t.ingress('a', higress({ 'auth-tls-secret': 'tls-cacert', 'auth-tls-pass-certificate-to-upstream': true }), {
          tls,
        }),
        t.ingress('same-host', {}, { path: '/b', to: 'a' }),
        t.ingress('open', {}, { host: open, to: 'a', tls }),
        t.ingress('either', nginx({ 'auth-tls-secret': 'tls-cacert', 'auth-tls-verify-client': 'optional' }), {
          host: either,
          to: 'a',
          tls,
        }),
      );
      const ask = (options, headers, path = '/') => t.getSecure(path, { ca: ca.cert, ...options }, headers);
      const ann = await ca.issue('ann');
      const { headers } = (await ask(ann, { 'ssl-client-subject-dn': 'CN=root' })).json();
      expect([headers['ssl-client-subject-dn'], decodeURIComponent(headers['ssl-client-cert'])]).toEqual([
        'CN=ann',
        ann.cert,
      ]);
      expect((await ask({})).status).toBe(403);
      expect((await ask({}, {}, '/b')).status).toBe(403);
      expect((await ask(await stranger.issue('ann'))).status).toBe(403);
      expect((await ask({ servername: open })).status).toBe(421);
      expect(await t.status('/', { 'x-forwarded-proto': 'https' })).toBe(403);
      expect((await ask({ servername: either }, { host: either })).json().headers['ssl-client-verify']).toBe('NONE');
    });
  });
}
