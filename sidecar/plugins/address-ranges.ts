import { BlockList, isIP } from 'node:net';
import { quoted } from '../../core/lanes/field-problem.js';
import { UserError } from '../../core/user-error.js';

const familyOf = (address: string) => (isIP(address) === 6 ? 'ipv6' : 'ipv4');

/** A test for addresses, from a list of addresses and CIDR ranges. */
export function addressRanges(written: readonly unknown[]): (address: unknown) => boolean {
  const ranges = new BlockList();
  for (const range of written) {
    const [, address = '', bits] = /^([^/]+)(?:\/(\d+))?$/.exec(String(range)) ?? [];
    const most = isIP(address) === 6 ? 128 : 32;
    if (!isIP(address) || Number(bits) > most) throw new UserError(`${quoted(range)} is not an address or a range`);
    ranges.addSubnet(address, Number(bits ?? most), familyOf(address));
  }
  return (address) => typeof address === 'string' && isIP(address) !== 0 && ranges.check(address, familyOf(address));
}
