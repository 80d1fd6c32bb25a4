import { expect, onTestFinished, test, vi } from 'vitest';
import { stopSweeping } from '../sweeper.js';
import { Http1Pool } from './pool.js';

test('an idle connection ages by the clock, however late the sweeps come', () => {
  const clock = vi.spyOn(performance, 'now').mockReturnValue(50_000);
  const pool = new Http1Pool({ host: '127.0.0.1', port: 1 }, {});
  onTestFinished(() => (clock.mockRestore(), stopSweeping(pool)));
  const connection = { requests: 1, destroy: vi.fn() };
  pool.keep(connection);
  clock.mockReturnValue(53_000);
  pool.sweep();
  expect(connection.destroy).not.toHaveBeenCalled();
  clock.mockReturnValue(54_000);
  pool.sweep();
  expect(connection.destroy).toHaveBeenCalled();
});
