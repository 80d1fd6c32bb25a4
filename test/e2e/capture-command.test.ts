import { expect, test } from 'vitest';
import { lanemesh } from '../support/processes.js';

test("--dry-run prints each family's rules with its own exclusions", async () => {
  const exclusions = ['--exclude-inbound-ports', '9090, 7000-7010', '--exclude-outbound-cidrs', '10.96.0.1,fd00::/8'];
  const { code, stdout } = await lanemesh(['capture', '--dry-run', '--proxy-gid', '7', ...exclusions]);
  expect(code).toBe(0);
  const [ipv4, ipv6] = stdout.split('# IPv6');
  for (const rules of [ipv4, ipv6]) {
    expect(rules).toContain('--uid-owner 1337 --gid-owner 7 -j RETURN');
    expect(rules.match(/(?<=--dport )\S+/g)).toEqual(['15020', '9090', '7000:7010']);
  }
  expect(ipv4.match(/(?<=OUTBOUND -d )\S+/g)).toEqual(['127.0.0.0/8', '10.96.0.1/32']);
  expect(ipv6.match(/(?<=OUTBOUND -d )\S+/g)).toEqual(['::1/128', 'fe80::/10', 'fd00::/8']);
});

test('every bad value is named', async () => {
  const bad = ['--exclude-inbound-ports', '80,http', '--exclude-outbound-ports', '9-1', '--exclude-outbound-cidrs'];
  const { code, stderr } = await lanemesh(['capture', '--dry-run', ...bad, '10.0.0.0/33']);
  expect(code).toBe(1);
  for (const value of ['"http"', '"9-1"', '"10.0.0.0/33"']) expect(stderr).toContain(value);
});
