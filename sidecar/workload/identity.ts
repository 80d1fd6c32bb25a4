import type { PodFacts } from '../../core/store/store.js';

/** Which instance a sidecar stands in front of. */
export interface Identity extends PodFacts {
  namespace: string;
  service: string;
  /** Empty for base. */
  tag: string;
  /** The sidecar's id in the store. */
  id: string;
}
