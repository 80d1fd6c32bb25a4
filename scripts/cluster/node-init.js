// Boots the node: gives its new namespaces the mounts that a kubelet expects, and runs its programs until one ends.
import { execFileSync, spawn } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { NODE } from './addresses.js';
import { CGROUP_ROOT, hasCgroupV2, ownCgroups } from './cgroups.js';

// Anywhere else, the mounts below would hide the machine's own folders.
if (process.pid !== 2) throw new Error('this program is started by node.js, in new namespaces');

const { folder, programs } = JSON.parse(process.argv[2]);
const mount = (...args) => execFileSync('mount', args);

function mountCgroups() {
  const [cgroups, isV2] = [ownCgroups(), hasCgroupV2()];
  mount('-t', 'sysfs', '-o', 'ro', 'sysfs', '/sys');
  if (isV2) {
    mount('-t', 'cgroup2', 'cgroup2', CGROUP_ROOT);
    // Only a cgroup with no process can pass its controllers on.
    mkdirSync(join(CGROUP_ROOT, 'node'));
    writeFileSync(join(CGROUP_ROOT, 'node/cgroup.procs'), '0');
    const controllers = readFileSync(join(CGROUP_ROOT, 'cgroup.controllers'), 'utf8');
    writeFileSync(join(CGROUP_ROOT, 'cgroup.subtree_control'), controllers.replace(/\w+/g, '+$&'));
    return;
  }
  mount('-t', 'tmpfs', 'tmpfs', CGROUP_ROOT);
  for (const { controllers, hierarchy } of cgroups) {
    mkdirSync(hierarchy);
    mount(
      '-t',
      'cgroup',
      '-o',
      controllers.startsWith('name=') ? `none,${controllers}` : controllers,
      'cgroup',
      hierarchy,
    );
  }
}

/** These settings are the whole machine's, so the node may not write them. */
function protectKernelSettings() {
  for (const part of ['kernel', 'vm', 'fs']) mount('--bind', '-o', 'ro', `/proc/sys/${part}`, `/proc/sys/${part}`);
  // The kubelet exits unless it reads these values or can set them. It is shown plain files.
  const expected = {
    'kernel/panic': 10,
    'kernel/panic_on_oops': 1,
    'kernel/keys/root_maxkeys': 1_000_000,
    'kernel/keys/root_maxbytes': 25_000_000,
    'vm/overcommit_memory': 1,
    'vm/panic_on_oom': 0,
  };
  for (const [setting, value] of Object.entries(expected)) {
    const file = join('/run', basename(setting));
    writeFileSync(file, `${value}\n`);
    mount('--bind', file, `/proc/sys/${setting}`);
  }
}

execFileSync('hostname', [NODE.name]);
mount('-t', 'tmpfs', 'tmpfs', '/run');
mountCgroups();
protectKernelSettings();
for (const name of ['lib', 'log']) {
  mkdirSync(join(folder, name));
  mount('--bind', join(folder, name), `/var/${name}`);
}
// unshare has cut every mount off from the machine's, so they are shared only with the node's containers.
mount('--make-rshared', '/');

for (const [command, ...args] of programs) {
  spawn(command, args, { stdio: 'inherit' }).on('exit', (code, signal) => {
    console.error(`${command} ended (${code ?? signal})`);
    process.exit(1);
  });
}
