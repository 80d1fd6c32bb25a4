import { AddressRanges } from '../../../../core/schema/address-ranges.js';
import type { AddressOptions } from '../../stages/check-address.js';
import { defineFamily, key } from './family.js';
import type { ValueType } from './values.js';

export const ranges: ValueType<AddressRanges> = {
  name: 'list: IP address or CIDR block',
  parse: (given) => new AddressRanges(given),
};

export const routeRanges = defineFamily({
  title: 'Client addresses',
  scope: 'route',
  guards: true,
  notes:
    "A client that is refused gets 403. Its address is the connection's, unless that is one of `--trusted-proxies`.",
  keys: {
    'whitelist-source-range': key(ranges, 'Only these may call.'),
    'allowlist-source-range': key(ranges, 'The same, and it takes precedence.'),
    'blacklist-source-range': key(ranges, 'These may not call, even if they are allowed above.'),
    'denylist-source-range': key(ranges, 'The same, and it takes precedence.'),
  },
  read: (values): AddressOptions => ({
    allow: values['allowlist-source-range'] ?? values['whitelist-source-range'],
    deny: values['denylist-source-range'] ?? values['blacklist-source-range'],
  }),
});

export const hostRanges = defineFamily({
  title: 'Client addresses for a host',
  scope: 'host',
  guards: true,
  notes: "A route's own allow list replaces both of these, and its own deny list replaces the second.",
  keys: {
    'domain-whitelist-source-range': key(ranges, 'Only these may call.'),
    'domain-blacklist-source-range': key(ranges, 'These may not call.'),
  },
  read: (values): AddressOptions => ({
    allow: values['domain-whitelist-source-range'],
    deny: values['domain-blacklist-source-range'],
  }),
});
