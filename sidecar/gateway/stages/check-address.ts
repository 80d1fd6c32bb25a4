import type { AddressRanges } from '../../../core/schema/address-ranges.js';
import { Failure } from '../../proxy/failure.js';
import type { Stage } from '../../routing/flow.js';

export interface AddressOptions {
  /** Only these clients may call. */
  allow?: AddressRanges;
  /** These may not, even if they are allowed. */
  deny?: AddressRanges;
}

export function checkAddress({ allow, deny }: AddressOptions): Stage | undefined {
  if (!allow && !deny) return undefined;
  return (next) => (flow) => {
    if (deny?.has(flow.client) || allow?.has(flow.client) === false) {
      throw new Failure(403, 'forbidden', `the address ${flow.client} may not use this route`);
    }
    next(flow);
  };
}
