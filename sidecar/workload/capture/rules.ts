import { isIPv6 } from 'node:net';

export type Family = 'IPv4' | 'IPv6';

export interface PortRange {
  first: number;
  last: number;
}

/** A second number for one of the application's ports. */
export interface ProbePort {
  alias: number;
  port: number;
}

export interface RuleOptions {
  inboundPort: number;
  outboundPort: number;
  proxyUid: number;
  proxyGid: number;
  /** The only inbound ports to capture. Without it, all. */
  inboundPorts?: PortRange[] | undefined;
  excludeInboundPorts: PortRange[];
  excludeOutboundPorts: PortRange[];
  /** Of both families. */
  excludeOutboundCidrs: string[];
  probePorts: ProbePort[];
  /** The ranges, of both families, from which an alias leads past the sidecar. */
  probeSources: string[];
}

const INBOUND = 'LANEMESH_INBOUND';
const OUTBOUND = 'LANEMESH_OUTBOUND';
const CHAINS = [`:${INBOUND} - [0:0]`, `:${OUTBOUND} - [0:0]`];
const JUMPS = [`PREROUTING -p tcp -j ${INBOUND}`, `OUTPUT -p tcp -j ${OUTBOUND}`];

/** A link-local address means nothing without its interface, which a redirect does not keep. */
const NEVER_CAPTURED = { IPv4: ['127.0.0.0/8'], IPv6: ['::1/128', 'fe80::/10'] };

const table = (lines: string[]) => ['*nat', ...lines, 'COMMIT', ''].join('\n');
const toPorts = ({ first, last }: PortRange) => `-p tcp --dport ${first === last ? first : `${first}:${last}`}`;
const skipPorts = (range: PortRange) => `${toPorts(range)} -j RETURN`;
const skipCidr = (cidr: string) => `-d ${cidr} -j RETURN`;
const jumpsIn = (saved: string) => JUMPS.filter((jump) => saved.includes(`-A ${jump}\n`));

/** Whether the output of `iptables-save` holds Lanemesh's chains. */
export function hasRules(saved: string): boolean {
  return saved.includes(`:${INBOUND} `) || saved.includes(`:${OUTBOUND} `);
}

/**
 * Input for `iptables-restore --noflush` that replaces Lanemesh's rules in one step, given what is `saved` now.
 *
 * With `socketMatch`, only ports that something listens on are redirected. The kernel then refuses a connection to a
 * closed port as it always did, which is what a TCP probe relies on.
 */
export function installScript(options: RuleOptions, family: Family, saved: string, socketMatch: boolean): string {
  const inFamily = (cidr: string) => isIPv6(cidr.split('/')[0]!) === (family === 'IPv6');
  const cidrs = options.excludeOutboundCidrs.filter(inFamily);
  const sources = options.probeSources.filter(inFamily);
  const probes = options.probePorts.flatMap(({ alias, port }) => [
    ...sources.map((source) => `-s ${source} -p tcp --dport ${alias} -j REDIRECT --to-ports ${port}`),
    // The sidecar listens there for everyone else.
    skipPorts({ first: alias, last: alias }),
  ]);
  const captured = options.inboundPorts?.map(toPorts) ?? ['-p tcp'];
  const redirect = `${socketMatch ? '-m socket --nowildcard ' : ''}-j REDIRECT --to-ports ${options.inboundPort}`;
  const inbound = [
    // Traffic that is only passing through, to a container for one, is not the application's.
    '-m addrtype ! --dst-type LOCAL -j RETURN',
    ...NEVER_CAPTURED[family].map(skipCidr),
    ...probes,
    ...options.excludeInboundPorts.map(skipPorts),
    ...captured.map((ports) => `${ports} ${redirect}`),
  ];
  const outbound = [
    `-m owner --uid-owner ${options.proxyUid} --gid-owner ${options.proxyGid} -j RETURN`,
    ...[...NEVER_CAPTURED[family], ...cidrs].map(skipCidr),
    ...options.excludeOutboundPorts.map(skipPorts),
    `-p tcp -j REDIRECT --to-ports ${options.outboundPort}`,
  ];
  const present = jumpsIn(saved);
  return table([
    ...CHAINS,
    ...inbound.map((rule) => `-A ${INBOUND} ${rule}`),
    ...outbound.map((rule) => `-A ${OUTBOUND} ${rule}`),
    ...JUMPS.filter((jump) => !present.includes(jump)).map((jump) => `-A ${jump}`),
  ]);
}

/** Input for `iptables-restore --noflush` that removes Lanemesh's rules and no others. */
export function removeScript(saved?: string): string {
  const jumps = saved === undefined ? JUMPS : jumpsIn(saved);
  return table([...CHAINS, ...jumps.map((jump) => `-D ${jump}`), `-X ${INBOUND}`, `-X ${OUTBOUND}`]);
}
