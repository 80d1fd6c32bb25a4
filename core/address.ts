import { isIPv6 } from 'node:net';

export interface Address {
  /** A name or an IP address; IPv6 has no brackets. */
  host: string;
  port: number;
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Reads `HOST:PORT` or `[IPV6]:PORT`. The port may be left out only when there is a default. */
export function parseAddress(text: string, defaultPort?: number): Address | undefined {
  const match = /^(?:\[([^\]]+)\]|([^:/[\]\s@]*))(?::(\d{0,5}))?$/.exec(text);
  if (!match) return undefined;
  const [, ipv6, name, digits] = match;
  const port = digits ? Number(digits) : defaultPort;
  if (port === undefined || port > 65535 || (ipv6 !== undefined && !isIPv6(ipv6))) return undefined;
  return { host: ipv6 ?? name ?? '', port };
}

/** One spelling for each host: lower case, no final dot, IPv6 compressed, and IPv4 never wrapped in IPv6. */
export function canonicalHost(host: string): string {
  if (!host.includes(':')) return host.toLowerCase().replace(/\.$/, '');
  const mapped = /^::ffff:(\d+\.\d+\.\d+\.\d+)$/i.exec(host);
  return mapped?.[1] ?? URL.parse(`http://[${host}]`)?.hostname.slice(1, -1) ?? host;
}

export function isLoopback(host: string): boolean {
  return /^(?:127\.\d+\.\d+\.\d+|::1|localhost)$/.test(canonicalHost(host));
}

export function isWildcard(host: string): boolean {
  return host === '' || host === '0.0.0.0' || canonicalHost(host) === '::';
}
