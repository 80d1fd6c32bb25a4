import { expect, test } from 'vitest';
import { openStore } from '../open-store.js';
import { parseNacosUrl } from './nacos-url.js';

test('reads several servers, a context path and options', () => {
  expect(parseNacosUrl('nacos://a,[::1]:9000/registry/?namespace=prod&tls=grpc&settle=5', {})).toMatchObject({
    name: 'nacos://a:8848,[::1]:9000',
    protocol: 'grpc',
    contextPath: '/registry',
    namespace: 'prod',
    tls: { grpc: true, http: false },
    settleMs: 5000,
    login: undefined,
  });
});

test.each([
  ['p%40ss', 'p@ss'],
  ['p@s:s/w?o#rd', 'p@s:s/w?o#rd'],
  ['100%', '100%'],
])('reads the password %s', (written, password) => {
  const options = parseNacosUrl(`nacos+http://me:${written}@a:1`, {});
  expect(options).toMatchObject({ name: 'nacos+http://a:1', login: { username: 'me', password } });
});

test('takes the login from the environment', () => {
  const env = { LANEMESH_NACOS_USERNAME: 'me', LANEMESH_NACOS_PASSWORD: 'secret\n' };
  expect(parseNacosUrl('nacos://a', env).login).toEqual({ username: 'me', password: 'secret' });
});

test.each([
  ['nacos://me:hunter2', 'server 1 is not HOST:PORT'],
  ['nacos://me:hunter2@', 'server 1 is not HOST:PORT'],
  ['nacos://me:hunter2@a,b:99999', 'server 2 is not HOST:PORT'],
  ['nacos://a?password=hunter2', 'unknown option'],
  ['nacos://me:hunter2@a?apps=some', 'apps must be all, listed or none'],
  ['nacos://me:hunter2@a?ca=ca.pem', 'need tls=true'],
  ['nacos://me:hunter2@a?group=DEFAULT_GROUP', 'group must differ'],
  ['nacos://me:hunter2@a:65000', 'is not a port'],
  ['nacos://:hunter2@a', 'no user'],
  ['nacso://me:hunter2@a', '--store must be'],
])('refuses %s without showing the password', async (url, message) => {
  const error = await openStore(url).catch((error) => error);
  expect(error.message).toContain(message);
  expect(error.stack).not.toContain('hunter2');
});
