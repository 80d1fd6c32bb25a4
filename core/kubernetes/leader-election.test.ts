import { expect, test } from 'vitest';
import { setLogLevel } from '../log.js';
import { LeaderElection } from './leader-election.js';

setLogLevel('error');

test.each([2, 2.5, 10, 15])('a lease of %d seconds is claimed, and freed', async (leaseSeconds) => {
  let lease;
  const keep = async (_, written) => (lease = written);
  const api = { find: async () => lease, create: keep, replace: keep };
  const election = new LeaderElection(api, { namespace: 'default', name: 'n', leaseSeconds, lead() {} });
  await expect.poll(() => election.leading).toBe(true);
  await election.stop();
  expect(lease.spec.holderIdentity).toBe('');
});
