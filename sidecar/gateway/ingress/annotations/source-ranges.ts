import { Failure } from '../../../proxy/failure.js';
import type { Stage } from '../../../routing/flow.js';
import { AddressRanges } from '../../../../core/address-ranges.js';
import { defineFamily, key } from './family.js';
import type { ValueType } from './values.js';

interface Lists {
  allow?: AddressRanges;
  deny?: AddressRanges;
}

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
  read: (values): Lists => ({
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
  read: (values): Lists => ({
    allow: values['domain-whitelist-source-range'],
    deny: values['domain-blacklist-source-range'],
  }),
});

export function checkAddress(route: Lists = {}, host: Lists = {}): Stage | undefined {
  const allow = route.allow ?? host.allow;
  const deny = route.deny ?? (route.allow ? undefined : host.deny);
  if (!allow && !deny) return undefined;
  return (next) => (flow) => {
    if (deny?.has(flow.client) || allow?.has(flow.client) === false) {
      throw new Failure(403, 'forbidden', `the address ${flow.client} may not use this route`);
    }
    next(flow);
  };
}
