import { spawnSync } from 'node:child_process';
import { accessSync, constants, readFileSync } from 'node:fs';
import { log } from '../../../core/log.js';
import { UserError } from '../../../core/user-error.js';
import { hasRules, installScript, removeScript } from './rules.js';
import type { Family, RuleOptions } from './rules.js';

export type Backend = 'auto' | 'nft' | 'legacy';

const PRIVILEGES = 'Changing the rules takes root, or the NET_ADMIN and NET_RAW capabilities.';

type Result = { ok: true; output: string } | { ok: false; missing: boolean; problem: string };

function environment(): NodeJS.ProcessEnv {
  const env = { ...process.env, PATH: `${process.env.PATH ?? ''}:/usr/sbin:/sbin` };
  try {
    accessSync('/run', constants.W_OK);
    return env;
  } catch {
    // iptables-legacy insists on a lock file, and a container's file system may be read-only.
    return { XTABLES_LOCKFILE: '/dev/null', ...env };
  }
}

function run(program: string, args: string[], input = ''): Result {
  const { error, status, stdout, stderr } = spawnSync(program, args, {
    ...(input && { input }),
    env: environment(),
    encoding: 'utf8',
    maxBuffer: 256 << 20,
  });
  if (status === 0) return { ok: true, output: stdout };
  const missing = error !== undefined && 'code' in error && error.code === 'ENOENT';
  return { ok: false, missing, problem: `${program}: ${missing ? 'not installed' : stderr || error?.message}`.trim() };
}

const restore = (program: string, script: string) => run(`${program}-restore`, ['--noflush', '--wait'], script);

/** The system's own choice comes first. Its kernel may still have only the other kind. */
function programs(family: Family, backend: Backend): string[] {
  const name = family === 'IPv4' ? 'iptables' : 'ip6tables';
  return backend === 'auto' ? [name, `${name}-nft`, `${name}-legacy`] : [`${name}-${backend}`];
}

/** One line for each IPv6 address. The file is absent when the kernel has no IPv6. */
function ipv6Addresses(): string[] {
  try {
    return readFileSync('/proc/net/if_inet6', 'utf8').split('\n').filter(Boolean);
  } catch {
    return [];
  }
}

/** Gives the iptables program that accepted the rules, or each program's error. */
function installFamily(options: RuleOptions, family: Family, backend: Backend): string | string[] {
  const problems: string[] = [];
  const usable = programs(family, backend).flatMap((program) => {
    const saved = run(`${program}-save`, []);
    if (!saved.ok) problems.push(saved.problem);
    return saved.ok ? [{ program, saved: saved.output }] : [];
  });
  // Rules from an earlier run are replaced where they are, or both sets would apply.
  const holders = usable.filter(({ saved }) => hasRules(saved));
  for (const { program, saved } of holders.length > 0 ? holders : usable) {
    if (restore(program, installScript(options, family, saved, true)).ok) return program;
    const plain = restore(program, installScript(options, family, saved, false));
    if (plain.ok) {
      log.warn('the kernel has no socket match, so a connection to a closed port is accepted and then reset');
      return program;
    }
    problems.push(plain.problem);
  }
  return problems;
}

/** Puts the rules in this network namespace, in place of any from before. Gives a line of report for each family. */
export function installRules(options: RuleOptions, backend: Backend): string[] {
  return (['IPv4', 'IPv6'] as const).map((family) => {
    const result = installFamily(options, family, backend);
    if (typeof result === 'string') return `${family}: capturing, with ${result}`;
    // With only loopback and link-local addresses, no IPv6 traffic can slip past.
    if (family === 'IPv6' && ipv6Addresses().every((line) => /^(?:0{31}1|fe80)/.test(line))) return 'IPv6: not in use';
    throw new UserError([`cannot install the ${family} rules. ${PRIVILEGES}`, ...result].join('\n'));
  });
}

export function removeRules(backend: Backend): string[] {
  return (['IPv4', 'IPv6'] as const).map((family) => {
    const problems: string[] = [];
    let verdict: string | undefined;
    for (const program of programs(family, backend)) {
      const saved = run(`${program}-save`, []);
      if (!saved.ok) {
        if (!saved.missing || backend !== 'auto') problems.push(saved.problem);
      } else if (hasRules(saved.output)) {
        const removed = restore(program, removeScript(saved.output));
        if (!removed.ok) throw new UserError(`cannot remove the ${family} rules. ${PRIVILEGES}\n${removed.problem}`);
        verdict = `${family}: removed, with ${program}`;
      }
    }
    // Without privileges iptables-legacy lists nothing and succeeds, so finding no rules proves nothing.
    if (!verdict && problems.some((problem) => /permi/i.test(problem))) {
      throw new UserError([`cannot read the ${family} rules. ${PRIVILEGES}`, ...problems].join('\n'));
    }
    return verdict ?? `${family}: no rules to remove`;
  });
}
