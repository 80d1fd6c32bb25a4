import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { cgroupsNamed } from '../../scripts/cluster/cgroups.js';
import { runProgram } from '../../scripts/servers/program.js';
import { root, Scope } from '../support/processes.js';
import { eventually } from './kubernetes/cluster.js';

const scope = new Scope();
afterAll(scope.close);

async function startDemo(...flags) {
  const demo = scope.start(process.execPath, [join(root, 'scripts/cluster/demo.js'), ...flags]);
  const [line, settingsFile] = await demo.printed(/\. (\S+\/env)$/m);
  const folder = dirname(settingsFile);
  const remains = () => [folder, ...cgroupsNamed(basename(folder))].filter(existsSync);
  return {
    ...demo,
    folder,
    remains,
    type: (command) => runProgram('sh', ['-c', `${line} && ${command}`], { cwd: root }),
  };
}

/** The processes whose command line names this folder, as those of the control plane and the node do. */
const processesUsing = (folder) =>
  readdirSync('/proc').filter((pid) => {
    try {
      return /^\d+$/.test(pid) && readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(folder);
    } catch {
      return false;
    }
  });

/** What a kubelet or kube-proxy would change, if it were let. */
const machineSettings = () =>
  [
    'kernel/panic',
    'kernel/panic_on_oops',
    'vm/overcommit_memory',
    'net/ipv4/ip_forward',
    'net/ipv6/conf/all/forwarding',
  ].map((name) => readFileSync(`/proc/sys/${name}`, 'utf8'));

test('two demo clusters serve kubectl at once, and leave nothing behind, stopped or killed', async () => {
  const before = machineSettings();
  const [full, empty] = await Promise.all([startDemo(), startDemo('--no-chart')]);
  const gateway = 'kubectl -n lanemesh-system exec deployment/lanemesh-gateway -- lanemesh version';
  expect(await full.type(gateway)).toMatch(/^\d+\.\d+\.\d+/);
  expect(await empty.type('helm list --all-namespaces --short')).toBe('');
  expect(await empty.type('node scripts/cluster/demo.js --reload')).toContain('get the new image');
  expect(machineSettings()).toEqual(before);

  expect(await empty.stop('SIGINT')).toBe(0);
  expect([...empty.remains(), ...processesUsing(empty.folder)]).toEqual([]);
  expect(await full.type(gateway)).toMatch(/^\d/);

  // A cgroup cannot be removed while a container runs in it.
  expect([full.remains().length > 1, processesUsing(full.folder).length > 1]).toEqual([true, true]);
  full.child.kill('SIGKILL');
  await eventually(() => [...full.remains(), ...processesUsing(full.folder)]).toEqual([]);
});
