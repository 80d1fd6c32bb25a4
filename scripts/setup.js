// Installs what is missing, then builds. It imports nothing from node_modules, which may not exist yet.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const read = (path) => JSON.parse(readFileSync(join(root, path), 'utf8'));

const { packages } = read('package-lock.json');
const installed = Object.keys({ ...packages[''].dependencies, ...packages[''].devDependencies }).every((name) => {
  const manifest = `node_modules/${name}/package.json`;
  return existsSync(join(root, manifest)) && read(manifest).version === packages[`node_modules/${name}`].version;
});

if (!installed) {
  console.error('Installing dependencies...');
  const { status } = spawnSync('npm ci --include=dev --ignore-scripts', { cwd: root, stdio: 'inherit', shell: true });
  if (status !== 0) process.exit(status ?? 1);
}
await import('./build.js');
