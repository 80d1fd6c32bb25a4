import { randomBytes } from 'node:crypto';
import { BoundedMap, cookieValue, hash } from '../../kit/index.js';
import type { Headers, PluginContext } from '../../kit/index.js';
import { Audience } from './audience.js';
import type { RequestKind } from './request-kind.js';
import type { FrontendGrayConfig } from './schema.js';

export interface Choice {
  version: string;
  lane: string | undefined;
  /** A new id for a user who has none, so that the weights give them the same version next time. */
  newVisitor?: string | undefined;
}

export const VISITOR_COOKIE = 'lanemesh-visitor';
const MAX_REMEMBERED_VERSIONS = 64;
const MAX_REMEMBERED_PLUGINS = 1024;

/** The versions that a Plugin has offered since the process started: pages of those may still be open. */
function offeredVersions(context: PluginContext, present: string[]): Set<string> {
  const all = context.shared('frontend-gray versions', () => new BoundedMap<string, string[]>(MAX_REMEMBERED_PLUGINS));
  const label = `${context.namespace}/${context.name}`;
  const past = (all.use(label) ?? []).filter((version) => !present.includes(version));
  const versions = [...past.slice(-MAX_REMEMBERED_VERSIONS), ...present];
  all.set(label, versions);
  return new Set(versions);
}

/** Chooses a version at each full page load, and holds the page's other requests to it. */
export class Chooser {
  /** It names the version of the page that was last loaded. */
  readonly versionCookie: string;
  private readonly audience: Audience;
  private readonly offered: Set<string>;

  constructor(config: FrontendGrayConfig, context: PluginContext) {
    this.audience = new Audience(config, hash(`${context.namespace}/${context.name}`));
    const { base, enabled } = this.audience;
    this.versionCookie = `lanemesh-version.${context.name}`;
    this.offered = offeredVersions(
      context,
      [base, ...enabled].map(({ version }) => version),
    );
  }

  choose(headers: Headers, kind: RequestKind): Choice {
    const { audience } = this;
    const cookies = headers.get('cookie');
    const id = audience.userId(headers);
    const byRule = audience.byRule(headers, id);
    const known = cookieValue(cookies, VISITOR_COOKIE) || undefined;
    const needsId = kind === 'load' && audience.weighted && byRule.length === 0 && (id ?? known) === undefined;
    const newVisitor = needsId ? randomBytes(16).toString('hex') : undefined;
    const assigned = byRule[0] ?? audience.byWeight(id ?? known ?? newVisitor) ?? audience.base;

    const loaded = kind === 'load' ? undefined : cookieValue(cookies, this.versionCookie);
    if (loaded === undefined || !this.offered.has(loaded)) {
      return { version: assigned.version, lane: assigned.backendVersion, newVisitor };
    }

    // Anyone can write that cookie, so it gives a lane only to a user whom the rules or the weights put there. The
    // visitor's draw still counts after a login, for the page that was loaded before it.
    const entitled = [assigned, ...byRule, audience.byWeight(id), audience.byWeight(known)];
    const deployment = entitled.find((each) => each?.version === loaded) ?? audience.base;
    return { version: loaded, lane: deployment.backendVersion };
  }
}
