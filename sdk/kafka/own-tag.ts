import { checkedTag } from '../lane-context.js';

export interface TagOption {
  /** The tag of this instance; `base` or empty for none. The default is `LANEMESH_TAG` in the environment. */
  tag?: string;
}

export function ownTag({ tag }: TagOption): string | undefined {
  return tag === undefined ? checkedTag(process.env.LANEMESH_TAG, 'LANEMESH_TAG') : checkedTag(tag, 'The tag option');
}
