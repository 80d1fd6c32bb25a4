import { BlockList, isIP } from 'node:net';
import { canonicalHost } from '../address.js';
import { quoted } from './field-problem.js';

/** IPv4 and IPv6 addresses and CIDR blocks. */
export class AddressRanges {
  private readonly list = new BlockList();

  /** Takes a list, or one text separated by commas or spaces. It throws on an entry that is not an address or a block. */
  constructor(ranges: string | readonly string[]) {
    for (const range of typeof ranges === 'string' ? ranges.split(/[\s,]+/).filter(Boolean) : ranges) {
      const [, address = '', bits] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(range) ?? [];
      const width = isIP(address) === 4 ? 32 : 128;
      if (!isIP(address) || Number(bits) > width) {
        throw new Error(`${quoted(range)} is not an IP address or a CIDR block, such as 10.0.0.0/8`);
      }
      this.list.addSubnet(address, Number(bits ?? width), width === 32 ? 'ipv4' : 'ipv6');
    }
  }

  has(host: string): boolean {
    return this.list.check(host, host.includes(':') ? 'ipv6' : 'ipv4');
  }
}

/** The address in an entry of `X-Forwarded-For`, which some proxies write with its port. */
export function addressIn(entry: string): string | undefined {
  const host = /^\[(.+)\](?::\d+)?$/.exec(entry)?.[1] ?? /^([\d.]+):\d+$/.exec(entry)?.[1] ?? entry;
  return isIP(host) ? canonicalHost(host) : undefined;
}
