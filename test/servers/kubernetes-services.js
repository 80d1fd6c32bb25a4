import { randomInt } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { WatchCache } from '../../dist/core/kubernetes/watch-cache.js';

/** Plays kube-proxy, with a relay at each cluster IP that knows nothing of lanes; and DNS, with a hosts file. */
export async function serveServices({ api, cluster, network, folder }) {
  const opened = new Set();
  const namespaces = new Set();
  let updated = Promise.resolve();
  const slices = new WatchCache(api, '/apis/discovery.k8s.io/v1/endpointslices');
  const services = new WatchCache(api, '/api/v1/services', { onChange: () => (updated = updated.then(update)) });
  const withAddress = () => services.items().filter(({ spec }) => /^\d/.test(spec.clusterIP ?? ''));

  const backendsOf = ({ namespace, name }, portName = '') => {
    if (namespace === 'default' && name === 'kubernetes') return [[cluster.port, '127.0.0.1']];
    return slices
      .items()
      .filter(
        ({ metadata }) => metadata.namespace === namespace && metadata.labels['kubernetes.io/service-name'] === name,
      )
      .flatMap(({ endpoints, ports }) =>
        (endpoints ?? [])
          .filter(({ conditions }) => conditions.ready)
          .map(({ addresses }) => [ports.find((port) => port.name === portName).port, addresses[0]]),
      );
  };

  const relayTo = (backends) =>
    createServer({ allowHalfOpen: true, pauseOnConnect: true, noDelay: true }, async (near) => {
      near.on('error', () => undefined);
      const choices = backends();
      const far =
        choices.length > 0 && (await network.connect(...choices[randomInt(choices.length)]).catch(() => false));
      if (!far) return near.resetAndDestroy();
      near.on('error', () => far.destroy()).pipe(far.setNoDelay());
      far.on('error', () => near.destroy()).pipe(near);
    });

  const writeHosts = (namespace) => {
    const lines = withAddress().map(({ metadata, spec }) => {
      const full = ['', '.svc', '.svc.cluster.local'].map((end) => `${metadata.name}.${metadata.namespace}${end}`);
      return [spec.clusterIP, ...full, ...(metadata.namespace === namespace ? [metadata.name] : [])].join(' ');
    });
    // In place and never shorter, since running containers have this very file mounted.
    const text = ['127.0.0.1 localhost', ...lines, ''].join('\n').padEnd(16_000, '\n');
    writeFileSync(join(folder, `etc/hosts-${namespace}`), text, { flag: namespaces.has(namespace) ? 'r+' : 'w' });
    namespaces.add(namespace);
  };

  async function update() {
    for (const { metadata, spec } of withAddress()) {
      for (const { name, port } of spec.ports.filter(({ port }) => !opened.has(`${spec.clusterIP}:${port}`))) {
        opened.add(`${spec.clusterIP}:${port}`);
        await network.run('ip', ['address', 'replace', `${spec.clusterIP}/32`, 'dev', 'lo']);
        await network.listen(
          relayTo(() => backendsOf(metadata, name)),
          port,
          spec.clusterIP,
        );
      }
    }
    namespaces.forEach(writeHosts);
  }

  mkdirSync(join(folder, 'etc'));
  writeFileSync(join(folder, 'etc/nsswitch.conf'), 'hosts: files\n');
  await Promise.all([slices.synced, services.synced]);
  return {
    etcFiles(namespace) {
      writeHosts(namespace);
      return {
        '/etc/hosts': join(folder, `etc/hosts-${namespace}`),
        '/etc/nsswitch.conf': join(folder, 'etc/nsswitch.conf'),
      };
    },
    async stop() {
      slices.stop();
      services.stop();
      await updated;
    },
  };
}
