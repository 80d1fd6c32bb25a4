import { request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatAddress } from '../core/address.js';
import type { Address } from '../core/address.js';
import { UserError } from '../core/user-error.js';
import { defineCommand } from './command.js';
import { address, duration, required } from './flags.js';

const POLL_MS = 100;

// Not fetch, which would double the memory that this adds to the sidecar's container.
function succeeds(admin: Address, method: string, path: string, signal: AbortSignal): Promise<boolean> {
  return new Promise((resolve) => {
    request({ ...admin, method, path, signal, agent: false }, (response) =>
      resolve(response.resume().statusCode === 200),
    )
      .on('error', () => resolve(false))
      .end();
  });
}

export const command = defineCommand({
  flags: {
    admin: required(address, "the sidecar's admin port", { default: '127.0.0.1:15020' }),
    timeout: required(duration, 'how long to wait for the sidecar', { default: '10m' }),
  },
  operands: 'await-start|leave',
  async run({ admin, timeout }, [hook]) {
    const signal = AbortSignal.timeout(Math.ceil(timeout));
    if (hook === 'leave') {
      if (await succeeds(admin, 'POST', '/leave', signal)) return;
      throw new UserError(`the sidecar at ${formatAddress(admin)} did not answer`);
    }
    if (hook !== 'await-start') throw new UserError('name a hook: await-start or leave');
    while (!(await succeeds(admin, 'GET', '/startupz', signal))) {
      if (signal.aborted) throw new UserError(`the sidecar at ${formatAddress(admin)} did not start; see its log`);
      await sleep(POLL_MS);
    }
  },
});
