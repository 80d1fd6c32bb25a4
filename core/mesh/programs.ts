// Instances stand in for each other only if they run the same program. A chart gives one name to all of its programs,
// and a general-purpose chart gives the same name to all of its releases, so such a name may cover several services.
import type { Program } from '../store/store.js';

/** A pod or an instance under a name that may be shared. */
export interface Member {
  tag: string;
  program?: Program | undefined;
}

export type ProgramNamer = (member: Member) => string;

/** People name a tagged copy after its base: `cart-gray` or `gray-cart`. */
export function withoutTag(name: string, tag: string): string {
  if (tag === '') return name;
  if (name.endsWith(`-${tag}`)) return name.slice(0, -tag.length - 1);
  return name.startsWith(`${tag}-`) ? name.slice(tag.length + 1) : name;
}

function fullName(name: string, release: string): string {
  return release.includes(name) ? release : `${release}-${name}`;
}

/** Every name that `programNamer` may give a member, whoever the others are. */
export function possibleNames(name: string, { tag, program = {} }: Member): string[] {
  const { component, release } = program;
  const releases = release === undefined ? [] : [release, withoutTag(release, tag)];
  const names = [name, ...releases.map((each) => fullName(name, each))];
  return component === undefined ? names : [...names, ...names.map((each) => `${each}-${component}`)];
}

/**
 * Gives each member its service's name. That is `name` itself, unless `members` show several components or several
 * base releases. Then it is what Helm would call the member's Deployment, such as `harbor-core`.
 */
export function programNamer(name: string, members: Iterable<Member>): ProgramNamer {
  const components = new Set<string>();
  const baseReleases = new Set<string>();
  for (const { tag, program } of members) {
    if (!program) continue;
    const { component, release } = program;
    // A tagged Deployment is often written by hand, with fewer labels than its base, or installed as a second release.
    if (component !== undefined || tag === '') components.add(component ?? '');
    if (release === undefined) continue;
    // A release named `stock-gray` shows that there is a `stock`, even while that has no pod.
    const base = withoutTag(release, tag);
    if (tag === '' || (base !== release && base !== name)) baseReleases.add(base);
  }

  return ({ tag, program }) => {
    let own = name;
    if (baseReleases.size > 1 && program?.release !== undefined) {
      const release = baseReleases.has(program.release) ? program.release : withoutTag(program.release, tag);
      own = fullName(name, release);
    }
    return components.size > 1 && program?.component !== undefined ? `${own}-${program.component}` : own;
  };
}
