import { expect } from 'vitest';
import { send } from './http.js';

/** Waits for a running demo's instructions, checks both of its curl lines, and gives the gateway's port. */
export async function expectWorkingDemo(demo) {
  await demo.printed(/Ctrl-C stops/);
  const port = Number((await demo.printed(/^ {2}curl 127\.0\.0\.1:(\d+)\/a$/m))[1]);
  expect(demo.stdout).toContain(`curl -H "canary: gray" 127.0.0.1:${port}/a`);
  expect((await send(port, '/a')).text).toBe('A[127.0.0.1][config=base] -> B[127.0.0.1] -> C[127.0.0.1]\n');
  expect((await send(port, '/a', { headers: { canary: 'gray' } })).text).toBe(
    'Agray[127.0.0.1][config=base] -> B[127.0.0.1] -> Cgray[127.0.0.1]\n',
  );
  return port;
}
