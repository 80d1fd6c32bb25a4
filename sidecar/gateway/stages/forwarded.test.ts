import { expect, test } from 'vitest';
import { AddressRanges } from '../../../core/schema/address-ranges.js';
import { variable } from '../../plugins/kit/variables.js';
import { Headers } from '../../proxy/headers.js';
import { markForwarded } from './forwarded.js';

test('forwarded headers are believed only from a trusted proxy', () => {
  const through = (host, trusted) => {
    const headers = Headers.from({
      'x-forwarded-for': '10.0.0.1',
      'x-forwarded-proto': 'https',
      'x-real-ip': '10.0.0.2',
    });
    const flow = {
      exchange: { request: { headers, authority: 'a.test', version: '1.1' }, peer: { remote: { host } } },
    };
    // As in a sidecar.
    expect(variable('scheme')(flow)).toBe('http');
    markForwarded({ trustedProxies: trusted, vouchedHeaders: [] })(() => undefined)(flow);
    expect(variable('scheme')(flow)).toBe(headers.get('x-forwarded-proto'));
    return [flow.client, ...['x-real-ip', 'x-forwarded-for', 'x-forwarded-proto'].map((name) => headers.get(name))];
  };
  const proxies = new AddressRanges('192.0.2.0/24');
  expect(through('192.0.2.1', proxies)).toEqual(['10.0.0.1', '10.0.0.1', '10.0.0.1, 192.0.2.1', 'https']);
  for (const trusted of [proxies, undefined]) expect(through('::2', trusted)).toEqual(['::2', '::2', '::2', 'http']);
});
