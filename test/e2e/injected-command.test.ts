import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { afterEach, expect, test } from 'vitest';
import { injectPod } from '../../injector/inject-pod.js';
import { injectorSettings } from '../support/injector-settings.js';
import { lanemesh, Scope } from '../support/processes.js';

const scope = new Scope();
afterEach(scope.close);

const plain = (name, more = {}) => ({
  metadata: { namespace: 'shop', name, ...more },
  spec: { containers: [{ name }] },
});
const injected = (pod, classic = false) => injectPod(pod, pod.metadata, { ...injectorSettings, classic }).pod;

/** Runs the command against an API server that answers with `handle`. */
async function run(handle, ...flags) {
  const server = `http://127.0.0.1:${await scope.listen(createServer(handle))}`;
  const kubeconfig = join(scope.folder(), 'kubeconfig');
  const config = {
    clusters: [{ name: 'it', cluster: { server, 'insecure-skip-tls-verify': true } }],
    users: [{ name: 'it', user: {} }],
    contexts: [{ name: 'it', context: { cluster: 'it', user: 'it' } }],
    'current-context': 'it',
  };
  writeFileSync(kubeconfig, JSON.stringify(config));
  return lanemesh(['injected', '--kubeconfig', kubeconfig, ...flags]);
}

test('pods with a sidecar are listed from every page, with their workloads and what to do', async () => {
  const ofDeployment = {
    labels: { 'pod-template-hash': '6d4b', 'alicloud.service.tag': 'gray' },
    ownerReferences: [{ kind: 'ReplicaSet', name: 'cart-6d4b', controller: true }],
  };
  const first = { items: [injected(plain('cart-6d4b-x', ofDeployment)), plain('db')], metadata: { continue: 'next' } };
  const leaving = injected(plain('leaving', { deletionTimestamp: '2026-01-01T00:00:00Z' }));
  const second = { items: [injected(plain('bare'), true), leaving], metadata: {} };
  const pages = ({ url }, response) => response.end(JSON.stringify(url.includes('continue=next') ? second : first));

  const { stdout } = await run(pages);
  const rows = stdout.match(/^shop .*/gm).map((row) => row.split(/ +/).join(' '));
  expect(rows).toEqual(['shop cart-6d4b-x deployment/cart gray', 'shop bare - base']);
  const report = (await run(pages, '--uninstalled')).stdout;
  expect(report).toContain(': shop/cart-6d4b-x (deployment/cart, tag gray), shop/bare.');
  expect(report).toMatch(/^.*delete the workloads that have a tag.*rollout restart.*\n$/);
});

test('a refusal is an error, but does not fail an uninstall', async () => {
  const refuse = (_, response) => response.writeHead(403).end('{"message":"pods is forbidden"}');
  const saysWhy = expect.stringContaining('pods is forbidden');
  expect(await run(refuse)).toMatchObject({ code: 1, stderr: saysWhy });
  expect(await run(refuse, '--uninstalled')).toMatchObject({ code: 0, stdout: saysWhy });
});
