import { formatAddress } from './address.js';
import type { Address } from './address.js';
import { messageOf } from './log.js';
import { UserError } from './user-error.js';

const causes: Record<string, string> = {
  EADDRINUSE: 'the port is already in use',
  EACCES: 'this user may not open that port',
  EADDRNOTAVAIL: 'this machine has no such address',
  ENOTFOUND: 'the host name does not resolve',
};

/** For `.catch` on a listen: says what is wrong and which flag chooses another address. */
export function explainListenError(flag: string, address: Address): (error: unknown) => never {
  return (error) => {
    const cause = causes[(error as NodeJS.ErrnoException).code ?? ''] ?? messageOf(error);
    throw new UserError(`cannot listen on ${formatAddress(address)}: ${cause}. Choose another with ${flag} HOST:PORT.`);
  };
}
