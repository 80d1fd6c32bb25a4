import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { UserError } from '../../../../core/user-error.js';
import type { PluginContext } from '../plugin.js';
import { cacheSetting } from './settings.js';
import type { ZoneSettings } from './settings.js';
import { makePrivateFolder, ZoneFolder } from './zone-folder.js';
import { Zone } from './zone.js';

export type Strategy = 'disk' | 'memory';

const strategyOf = ({ disk_size }: ZoneSettings): Strategy => (disk_size === undefined ? 'memory' : 'disk');

/** Each worker has zones of its own. A message on this topic names a group that they all must remove. */
export const purgeTopic = (zone: string): string => `cache purge ${zone}`;

/** The zones of one process. They outlive the plugins that use them. */
class Zones {
  private readonly zones = new Map<string, Zone>();
  private readonly unsubscribers = new Map<Zone, () => void>();

  constructor(private readonly context: Pick<PluginContext, 'metrics' | 'process' | 'workers'>) {
    const each = () => [...this.zones.values()];
    context.metrics.gauge('lanemesh_cache_bytes', 'What a cache zone holds.', ['zone', 'medium'], () =>
      each().flatMap((zone): [string[], number][] => [
        [[zone.name, 'memory'], zone.memoryBytes],
        [[zone.name, 'disk'], zone.diskBytes],
      ]),
    );
    context.metrics.gauge('lanemesh_cache_entries', 'Responses in a cache zone.', ['zone'], () =>
      each().map((zone) => [[zone.name], zone.count]),
    );
  }

  /** New limits apply to a zone that is open. A new folder or strategy makes a new zone. */
  async open(settings: ZoneSettings): Promise<Zone> {
    const key = JSON.stringify([settings.name, strategyOf(settings), settings.disk_path]);
    let zone = this.zones.get(key);
    if (!zone) {
      const folder = strategyOf(settings) === 'disk' ? await this.claim(settings) : undefined;
      zone = new Zone(settings, folder);
      for (const entry of (await folder?.scan()) ?? []) zone.add(entry);
      for (const [other, { name }] of this.zones) {
        if (name === settings.name) await this.drop(other);
      }
      this.zones.set(key, zone);
      await this.followPurges(zone, folder !== undefined);
    }
    zone.resize(settings);
    return zone;
  }

  async close(): Promise<void> {
    for (const key of this.zones.keys()) await this.drop(key);
  }

  private async followPurges(zone: Zone, onDisk: boolean): Promise<void> {
    const { workers } = this.context;
    const topic = purgeTopic(zone.name);
    const unsubscribe = workers.subscribe(topic, (group) => zone.purge(group));
    this.unsubscribers.set(zone, unsubscribe);
    // The folder may hold groups that were purged while no process had it open.
    if (onDisk) zone.forget(await workers.history(topic));
  }

  private async drop(key: string): Promise<void> {
    const zone = this.zones.get(key)!;
    this.zones.delete(key);
    this.unsubscribers.get(zone)?.();
    this.unsubscribers.delete(zone);
    await zone.close();
  }

  private async claim({ name, disk_path, cache_levels }: ZoneSettings): Promise<ZoneFolder> {
    const { stateDir, name: owner } = this.context.process;
    const shared = join(tmpdir(), `lanemesh-cache-${process.getuid?.() ?? 0}`);
    if ((disk_path ?? stateDir) === undefined) await makePrivateFolder(shared);
    const parent = disk_path ?? join(stateDir === undefined ? shared : join(stateDir, 'cache'), name);
    return ZoneFolder.claim(resolve(parent), owner, cache_levels);
  }
}

/** A Plugin names a zone. Only the operator's settings say where that is, and how large. */
export function openZone(context: PluginContext, strategy: Strategy, named: string | undefined): Promise<Zone> {
  const name = named ?? (strategy === 'disk' ? 'disk_cache_one' : 'memory_cache');
  const suitable = context.setting(cacheSetting).zones.filter((zone) => strategyOf(zone) === strategy);
  const settings = suitable.find((zone) => zone.name === name);
  if (!settings) {
    const others = suitable.map((zone) => zone.name).join(', ') || 'none';
    throw new UserError(
      `spec.config.cache_zone: there is no ${strategy} zone ${name}; the ${strategy} zones are ${others}`,
    );
  }
  const { metrics, process, workers } = context;
  return context.shared('cache zones', () => new Zones({ metrics, process, workers })).open(settings);
}
