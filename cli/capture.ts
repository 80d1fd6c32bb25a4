import { isIP } from 'node:net';
import { UserError } from '../core/user-error.js';
import { defaultGateways } from '../sidecar/workload/capture/default-gateways.js';
import { installRules, removeRules } from '../sidecar/workload/capture/iptables.js';
import { installScript, removeScript } from '../sidecar/workload/capture/rules.js';
import type { PortRange, ProbePort, RuleOptions } from '../sidecar/workload/capture/rules.js';
import { defineCommand } from './command.js';
import { oneOf, required, toggle } from './flags.js';
import type { ValueType } from './flags.js';
import { list, port, wholeNumber } from './list-flags.js';

const id = wholeNumber('ID', 0, 2 ** 32 - 2);

const portRange: ValueType<PortRange> = {
  value: 'PORT',
  parse(given) {
    const [, from = given, to = from] = /^(\d+)[-:](\d+)$/.exec(given) ?? [];
    const first = port.parse(from);
    const last = port.parse(to);
    if (first > last) throw new Error(`"${given}" ends before it starts`);
    return { first, last };
  },
};

const portOrNone: ValueType<PortRange[]> = {
  value: portRange.value,
  parse: (given) => (given === 'none' ? [] : [portRange.parse(given)]),
};

const probePort: ValueType<ProbePort> = {
  value: 'ALIAS=PORT',
  parse(given) {
    const [, alias, target] = /^(\d+)=(\d+)$/.exec(given) ?? [];
    if (alias === undefined || target === undefined) {
      throw new Error(`"${given}" is not ALIAS=PORT, such as 15100=8080`);
    }
    return { alias: port.parse(alias), port: port.parse(target) };
  },
};

const cidr: ValueType<string> = {
  value: 'CIDR',
  parse(given) {
    const [, host = '', prefix] = /^([\da-f:.]+)(?:\/(\d{1,3}))?$/i.exec(given) ?? [];
    const bits = isIP(host) === 4 ? 32 : 128;
    if (!isIP(host) || Number(prefix) > bits) {
      throw new Error(`"${given}" is not an address or a range, such as 10.0.0.0/8 or fd00::/8`);
    }
    return `${host}/${Number(prefix ?? bits)}`;
  },
};

export const command = defineCommand({
  flags: {
    'inbound-port': required(port, "the port of the sidecar's inbound listener", { default: '15006' }),
    'outbound-port': required(port, "the port of the sidecar's outbound listener", { default: '15001' }),
    'admin-port': required(port, "the sidecar's admin port, which is not captured", { default: '15020' }),
    'proxy-uid': required(id, 'the user that the sidecar runs as', { default: '1337' }),
    'proxy-gid': required(id, 'its group; only traffic with both ids bypasses capture', { default: '1337' }),
    'only-inbound-ports': list(portOrNone, "the application's only ports to capture, or none; without it, all"),
    'exclude-inbound-ports': list(portRange, "the application's ports to leave alone, such as 9090,7000-7010"),
    'exclude-outbound-ports': list(portRange, 'destination ports to leave alone'),
    'exclude-outbound-cidrs': list(cidr, 'destinations to leave alone, such as 10.96.0.1,fd00::/8'),
    'probe-ports': list(probePort, "ports on which the node reaches the application's directly, such as 15100=8080"),
    'probe-sources': list(cidr, "the node's addresses, besides the default gateway"),
    iptables: required(oneOf(['auto', 'nft', 'legacy']), 'which iptables to use', { default: 'auto' }),
    'dry-run': toggle('print the rules, and change nothing'),
    remove: toggle('take the rules away'),
  },
  run(flags) {
    const onlyInbound = flags['only-inbound-ports'];
    const options: RuleOptions = {
      inboundPort: flags['inbound-port'],
      outboundPort: flags['outbound-port'],
      proxyUid: flags['proxy-uid'],
      proxyGid: flags['proxy-gid'],
      inboundPorts: onlyInbound.length > 0 ? onlyInbound.flat() : undefined,
      excludeInboundPorts: [
        { first: flags['admin-port'], last: flags['admin-port'] },
        ...flags['exclude-inbound-ports'],
      ],
      excludeOutboundPorts: flags['exclude-outbound-ports'],
      excludeOutboundCidrs: flags['exclude-outbound-cidrs'],
      probePorts: flags['probe-ports'],
      probeSources: [...new Set([...flags['probe-sources'], ...defaultGateways()])],
    };
    if (options.inboundPort === options.outboundPort) {
      throw new UserError('--inbound-port and --outbound-port must differ');
    }
    let lines: string[];
    if (flags['dry-run']) {
      lines = (['IPv4', 'IPv6'] as const).map(
        (family) => `# ${family}\n${flags.remove ? removeScript() : installScript(options, family, '', true)}`,
      );
    } else if (process.platform !== 'linux') {
      throw new UserError("capture needs Linux. Elsewhere, make the outbound listener the application's HTTP proxy");
    } else {
      lines = flags.remove ? removeRules(flags.iptables) : installRules(options, flags.iptables);
    }
    process.stdout.write(`${lines.join('\n').trimEnd()}\n`);
    return Promise.resolve();
  },
});
