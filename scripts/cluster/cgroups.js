import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

export const CGROUP_ROOT = '/sys/fs/cgroup';
export const hasCgroupV2 = () => existsSync(join(CGROUP_ROOT, 'cgroup.controllers'));

/** This process's cgroups: one for each mounted hierarchy of version 1, or the single one of version 2. */
export function ownCgroups() {
  const cgroups = readFileSync('/proc/self/cgroup', 'utf8')
    .trim()
    .split('\n')
    .map((line) => {
      const [, controllers, path] = /^\d+:([^:]*):(.*)/.exec(line);
      const hierarchy = join(CGROUP_ROOT, controllers.replace('name=', ''));
      return { controllers, hierarchy, path };
    });
  if (hasCgroupV2()) return cgroups.filter(({ controllers }) => controllers === '');
  return cgroups.filter(({ controllers, hierarchy }) => controllers !== '' && existsSync(hierarchy));
}

/**
 * Where new cgroups of this name belong: below this process's, so that they escape no limit. Version 2 gives no
 * controller to the children of a cgroup with processes, so there they go beside it.
 */
export function cgroupsNamed(name) {
  return ownCgroups().map(({ hierarchy, path }) => join(hierarchy, hasCgroupV2() ? dirname(path) : path, name));
}

export function createCgroup(folder) {
  mkdirSync(folder);
  // Under version 1, a new cpuset starts with no processor and no memory.
  for (const file of ['cpuset.cpus', 'cpuset.mems']) {
    if (hasCgroupV2() || !existsSync(join(folder, file))) continue;
    writeFileSync(join(folder, file), readFileSync(join(dirname(folder), file)));
  }
}

/** Throws while a process is left in it. */
export function removeCgroup(folder) {
  if (!existsSync(folder)) return;
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    if (entry.isDirectory()) removeCgroup(join(folder, entry.name));
  }
  rmdirSync(folder);
}
