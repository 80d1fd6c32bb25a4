import { expect } from 'vitest';
import { SIDECAR, until } from '../kubernetes/cluster.js';
import { curl } from '../kubernetes/curl.js';
import { namespaceOf } from '../kubernetes/manifests.js';

const INJECTED = { 'lanemesh.io/inject': 'enabled' };

/** One namespace, as a test uses it. */
export function namespaceIn(cluster, name, isInjected = true) {
  const kubectl = (...args) => cluster.kubectl(['-n', name, ...args]);
  const client = async () => cluster.inPod(await cluster.pod(name, 'client'));
  return {
    name,
    isInjected,
    kubectl,
    client,
    create: async () => {
      await cluster.apply(namespaceOf(name, isInjected ? INJECTED : {}));
      // Until this account exists, the API server refuses pods.
      await until(() => kubectl('get', 'serviceaccount/default'));
    },
    apply: (objects) => cluster.apply(objects, '-n', name),
    pod: (pod) => cluster.pod(name, pod),
    pods: (labels) => cluster.pods(name, labels),
    /** As the cluster's, but it also sees to it that the pods have a sidecar here, and only here. */
    async ready(count, labels) {
      const pods = await cluster.ready(name, count, labels);
      expect(pods.map(({ containers }) => SIDECAR in containers)).toEqual(pods.map(() => isInjected));
      return pods;
    },
    /** The different answers that the pod `client` gets to 20 requests, each on a connection of its own. */
    answers: async (url, headers = []) =>
      curl(await client(), url, { count: 20, headers: ['connection: close', ...headers] }),
    /** Makes the pod `copy` from one of web.mjs, and resolves to it once it answers. */
    async debugCopy(original) {
      const flags = ['--copy-to=copy', '--image=toolbox:1', '--profile=general'];
      await kubectl('debug', original, ...flags, '--', 'sleep', 'infinity');
      return until(async () => {
        const copy = await cluster.pod(name, 'copy');
        expect(copy.isReady && (await curl(cluster.network, `${copy.ip}:8080`))).toBe('copy:8080');
        return copy;
      });
    },
    /** Until the client's sidecar has heard of a pod, it passes calls on untouched, which would prove nothing. */
    async untilClientKnows(pods) {
      if (!isInjected) return;
      await until(async () => {
        const config = await (await client()).run('curl', ['-s', '127.0.0.1:15020/config']);
        for (const { ip } of pods) expect(config).toMatch(new RegExp(`"${ip}[":]`));
      });
    },
  };
}

/** Two namespaces that differ in nothing but the label that asks for sidecars. */
export function namespacePair(cluster, name) {
  const plain = namespaceIn(cluster, `${name}-plain`, false);
  const injected = namespaceIn(cluster, `${name}-injected`);
  const inBoth = async (act) => {
    const [inPlain, inInjected] = await Promise.all([act(plain), act(injected)]);
    return { plain: inPlain, injected: inInjected };
  };
  return {
    plain,
    injected,
    inBoth,
    /** `observe` must give the same in both. `expected` says what, so that two broken namespaces do not pass. */
    async expectSame(observe, expected) {
      expect(await inBoth(observe)).toEqual({ plain: expected, injected: expected });
    },
  };
}

/** Waits until kube-proxy leads to these addresses of pods. One of IPv6 is in brackets. */
export function untilProxied(cluster, addresses) {
  return until(async () => {
    const rules = (await cluster.network.run('iptables-save')) + (await cluster.network.run('ip6tables-save'));
    for (const address of addresses) expect(rules).toContain(`--to-destination ${address}:`);
  });
}

/** Takes the random endings off the names of a Deployment's pods. */
export const withoutSuffixes = (text) => text.replace(/-[a-z\d]{5,10}-[a-z\d]{5}(?=:)/g, '');
