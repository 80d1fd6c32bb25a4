// MSE takes an instance's tag from several places, and people who come from it use them all.
import { TAG_KEY } from './baggage.js';
import { BASE } from './tag.js';

export const MSE_TAG_VARIABLE = 'MSE_ALICLOUD_SERVICE_TAG';
export const TAG_PROPERTY = `-D${TAG_KEY}`;
/** A conflict is registered with its instance, where room is short. */
const LONGEST_CONFLICT = 160;

/** What one place says of an instance's tag. `source` is a phrase such as `its label`. */
export interface TagClaim {
  source: string;
  /** Empty or absent when it says nothing. It may say `base`. */
  tag: string | undefined;
}

export interface SettledTag {
  /** Empty for base. */
  tag: string;
  /** What two places say, when they differ. */
  conflict?: string;
}

/** The tag that a JVM takes from these options. As in a JVM, the last counts. */
export function tagInJavaOptions(options: readonly string[]): string | undefined {
  const given = options.join(' ').split(`${TAG_PROPERTY}=`).slice(1).at(-1);
  return given === undefined ? undefined : /^["']?([^\s"';]*)/.exec(given)![1];
}

/** The first claim that names a tag decides. So an instance is base only if no place says otherwise. */
export function settleTag(claims: readonly TagClaim[]): SettledTag {
  const spoken = claims.flatMap(({ source, tag }) => (tag?.trim() ? { source, tag: tag.trim() } : []));
  const winner = spoken.find(({ tag }) => tag !== BASE);
  if (!winner) return { tag: '' };
  const other = spoken.find(({ tag }) => tag !== winner.tag);
  if (!other) return { tag: winner.tag };
  const conflict = `${winner.source} says ${winner.tag}, and ${other.source} says ${other.tag}`;
  return { tag: winner.tag, conflict: conflict.slice(0, LONGEST_CONFLICT) };
}
