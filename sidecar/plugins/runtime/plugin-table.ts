import { isDeepStrictEqual } from 'node:util';
import type { Plugin } from '../../../core/lanes/resources.js';
import type { RouteName } from '../../routing/flow.js';
import { Chain } from './chain.js';
import type { Link } from './chain.js';
import type { PluginType } from '../builtin/registry.js';
import type { RunningPlugin } from './running-plugin.js';

export interface Placed {
  resource: Plugin;
  plugin: RunningPlugin;
  /** It runs only where no other plugin of its type does. */
  lastResort?: boolean;
}

type Candidate = Link & { rank: number };

const RANK = { lastResort: -2, all: 0, host: 2, name: 4 };

function candidate({ resource, plugin, lastResort }: Placed, byTargets: number, hosts?: string[]): Candidate {
  const rank = lastResort ? RANK.lastResort : byTargets;
  const lanes = resource.spec.targets?.lanes;
  return { plugin, hosts: hosts?.map((host) => host.toLowerCase()), lanes, rank: rank + (lanes ? 1 : 0) };
}

/** Which plugins apply where. A table never changes: new Plugins make a new table. */
export class PluginTable {
  private readonly routes = new WeakMap<RouteName, Chain | undefined>();
  private service: Chain | undefined;

  constructor(
    private readonly placed: readonly Placed[],
    private readonly types: readonly PluginType[],
    /** The namespace that the operator lets reach the others. */
    private readonly wide?: string,
  ) {}

  /** Whether a table made of these would be the same. */
  holds(placed: readonly Placed[], wide: string | undefined): boolean {
    const same = ({ plugin, resource }: Placed, i: number) =>
      plugin === placed[i]!.plugin && isDeepStrictEqual(resource.spec.targets, placed[i]!.resource.spec.targets);
    return wide === this.wide && placed.length === this.placed.length && this.placed.every(same);
  }

  /** For a sidecar, which is given only the Plugins that name its service. */
  forService(): Chain | undefined {
    this.service ??= this.chainOf(this.placed.map((placed) => candidate(placed, RANK.name)));
    return this.service;
  }

  /** A Plugin reaches only the routes of its own namespace, whatever hosts it names. */
  forRoute(route: RouteName): Chain | undefined {
    if (this.routes.has(route)) return this.routes.get(route);
    const candidates = this.placed.flatMap((placed) => {
      const { metadata, spec } = placed.resource;
      const { ingresses, hosts } = spec.targets ?? {};
      const own = metadata.namespace === route.namespace;
      if (!own && metadata.namespace !== this.wide) return [];
      if (own && ingresses?.includes(route.ingress)) return [candidate(placed, RANK.name)];
      if (hosts) return [candidate(placed, RANK.host, hosts)];
      return ingresses ? [] : [candidate(placed, RANK.all)];
    });
    const chain = this.chainOf(candidates);
    this.routes.set(route, chain);
    return chain;
  }

  private chainOf(candidates: Candidate[]): Chain | undefined {
    if (candidates.length === 0) return undefined;
    candidates.sort((a, b) => b.rank - a.rank || (a.plugin.label < b.plugin.label ? -1 : 1));
    const unknown = candidates.filter(({ plugin }) => !this.types.some(({ name }) => name === plugin.type));
    const known = this.types.flatMap(({ name, cumulative }) => {
      const links = candidates.filter(({ plugin }) => plugin.type === name);
      return cumulative ? links.map((link) => [link]) : [links];
    });
    return new Chain([unknown, ...known].filter((step) => step.length > 0));
  }
}
