/** Which instance a sidecar stands in front of. */
export interface Identity {
  namespace: string;
  service: string;
  /** Empty for base. */
  tag: string;
  /** The sidecar's id in the store. */
  id: string;
}
