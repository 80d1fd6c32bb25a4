import { chmodSync, mkdirSync, readdirSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** What every image has from this machine. Of /etc, only what programs under /usr need. */
const BASE_FILES = Object.fromEntries([
  ...['/usr', '/dev', '/proc'].map((path) => [path, path]),
  ...readdirSync('/etc')
    .filter((name) => /^(?:alternatives|java.*|ssl|ld\.so\.cache|protocols)$/.test(name))
    .map((name) => [`/etc/${name}`, `/etc/${name}`]),
  ['/opt/node/node', process.execPath],
]);

/** As the kubelet does: `$(NAME)` is an earlier variable, if there is one, and `$$` is `$`. */
const expand = (text, variables) =>
  text.replace(/\$\$|\$\(([^)]*)\)/g, (whole, name) => (name === undefined ? '$' : (variables[name] ?? whole)));

function fieldOf({ metadata, status }, path) {
  const label = /^metadata\.labels\['(.+)'\]$/.exec(path)?.[1];
  if (label) return metadata.labels?.[label] ?? '';
  const fields = {
    'metadata.name': metadata.name,
    'metadata.namespace': metadata.namespace,
    'status.podIP': status.podIP,
  };
  if (!fields[path]) throw new Error(`the test's kubelet does not know the field ${path}`);
  return fields[path];
}

async function variablesOf(container, { pod, dataOf }) {
  const variables = { KUBERNETES_SERVICE_HOST: '10.96.0.1', KUBERNETES_SERVICE_PORT: '443' };
  for (const { secretRef, configMapRef } of container.envFrom ?? []) {
    Object.assign(variables, await dataOf(secretRef ? 'secrets' : 'configmaps', (secretRef ?? configMapRef).name));
  }
  for (const { name, value = '', valueFrom } of container.env ?? []) {
    const reference = valueFrom?.secretKeyRef ?? valueFrom?.configMapKeyRef;
    if (reference) {
      variables[name] = (await dataOf(valueFrom.secretKeyRef ? 'secrets' : 'configmaps', reference.name))[
        reference.key
      ];
    } else variables[name] = valueFrom ? fieldOf(pod, valueFrom.fieldRef.fieldPath) : expand(value, variables);
  }
  return variables;
}

/** Makes an empty root with a place for each mount, and returns the file that tells `mount` what goes where. */
function prepareRoot(root, mounts, readOnly) {
  mkdirSync(join(root, 'tmp'), { recursive: true });
  chmodSync(join(root, 'tmp'), 0o1777);
  for (const name of ['bin', 'sbin', 'lib', 'lib64']) symlinkSync(`usr/${name}`, join(root, name));
  const lines = mounts.map(({ at, source, writable }) => {
    const target = join(root, at);
    mkdirSync(dirname(target), { recursive: true });
    if (statSync(source).isDirectory()) mkdirSync(target, { recursive: true });
    else writeFileSync(target, '');
    return `${source} ${target} none rbind${writable ? '' : ',ro'}`;
  });
  writeFileSync(`${root}.fstab`, [...(readOnly ? [`${root} ${root} none bind,ro`] : []), ...lines, ''].join('\n'));
  return `${root}.fstab`;
}

/**
 * Returns `start(command?)`, which runs the container's own command, or another in the same surroundings. It has the
 * pod's network, a root of its own with only its image's files and its volumes, and the spec's user and capabilities.
 *
 * An image is `{ entrypoint, files, env, user }`, where `files` maps a path in the container to one on this machine.
 */
export async function prepareContainer(container, image, sandbox) {
  const { pod, host, folder, volumes, etcFiles } = sandbox;
  const security = { ...pod.spec.securityContext, ...container.securityContext };
  const uid = security.runAsUser ?? image.user ?? 0;
  const gid = security.runAsGroup ?? image.user ?? 0;
  if (security.runAsNonRoot && uid === 0) throw new Error(`${container.name} has runAsNonRoot, and would run as root`);
  const { drop = [], add = [] } = security.capabilities ?? {};
  const capabilities = drop.includes('ALL') ? ['-all', ...add.map((name) => `+${name.toLowerCase()}`)] : ['-net_admin'];

  const root = join(folder, container.name);
  const files = Object.entries({ ...BASE_FILES, ...etcFiles, ...image.files }).map(([at, source]) => ({ at, source }));
  const mounted = (container.volumeMounts ?? []).map(({ name, mountPath, readOnly }) => ({
    at: mountPath,
    source: volumes[name],
    writable: !readOnly,
  }));
  const fstab = prepareRoot(root, [...files, ...mounted], security.readOnlyRootFilesystem);

  const variables = await variablesOf(container, sandbox);
  const environment = { PATH: '/opt/node:/usr/sbin:/usr/bin', ...image.env, ...variables };
  const own = [...(container.command ?? image.entrypoint), ...(container.args ?? [])];
  return (command = own.map((word) => expand(word, variables))) =>
    host.start('unshare', [
      ...['--mount', 'sh', '-c', 'mount --all --fstab "$0" && exec "$@"', fstab, 'chroot', root],
      ...['/usr/bin/setpriv', `--reuid=${uid}`, `--regid=${gid}`, '--clear-groups', '--inh-caps=-all'],
      `--bounding-set=${capabilities.join()}`,
      ...(security.allowPrivilegeEscalation === false ? ['--no-new-privs'] : []),
      ...['/usr/bin/env', '-i', ...Object.entries(environment).map((entry) => entry.join('=')), ...command],
    ]);
}
