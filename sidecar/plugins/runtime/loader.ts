// The one part of plugins that every process imports. The rest is loaded when a Plugin first applies.
import { tagOf } from '../../../core/lanes/lane-rule.js';
import { resourceKey } from '../../../core/lanes/resource-key.js';
import type { Plugin, Resource } from '../../../core/lanes/resources.js';
import { BASE } from '../../../core/lanes/tag.js';
import { log, messageOf } from '../../../core/log.js';
import type { Configuration, PluginBuild, PluginBuilder } from '../../routing/configuration.js';
import { SPREAD_MS } from '../../routing/plugin-revisions.js';
import type { Metrics } from '../../telemetry/metrics.js';
import { pluginTypes } from '../builtin/registry.js';
import type { WorkerBus } from '../kit/worker-bus.js';
import type { SecretLookup } from './credential-sources.js';
import type { Declared, PluginHost } from './host.js';
import type { PluginTable } from './plugin-table.js';
import type { PluginSettings } from './settings.js';

export interface PluginOptions {
  settingsFile?: string;
  secretsDir?: string;
  allowedEnv?: readonly string[];
  stateDir?: string;
  /** Set when this process is one of several workers. */
  workers?: WorkerBus;
}

/** The sidecar or gateway in which the plugins run. */
export interface Place {
  /** Tells this process's cache folders from those of other kinds of process on the machine. */
  name: string;
  /** Whether a Plugin is meant to run here. */
  takes(plugin: Plugin): boolean;
  /** Plugins from the operator's own files. They come before the store's. */
  fromFiles?(): Promise<Declared[]>;
  /** By default, the files in `secretsDir`. */
  secret?: SecretLookup;
}

interface Outgoing {
  plugin: Plugin;
  until: number;
}

/** Mounted Secrets and the settings change without notice, and what kept a plugin from starting may pass. */
const RECHECK_MS = 5000;

/** Builds the plugins of each snapshot for one process. */
export class PluginLoader implements PluginBuilder {
  /** Undefined while no Plugin runs here. */
  table: PluginTable | undefined;

  private place: Place | undefined;
  private host: PluginHost | undefined;
  /** The store's Plugins that the table was built from. */
  private stored: readonly Plugin[] = [];
  /** Plugins as they were for lanes that have gone off, and when each stops. */
  private outgoing: Outgoing[] = [];
  private settings: PluginSettings | undefined;
  private complaint = '';
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(
    private readonly options: PluginOptions,
    private readonly namespace: string,
    private readonly metrics: Metrics,
    private readonly configuration: Configuration,
  ) {}

  serve(place: Place): void {
    this.place = place;
    this.configuration.plugins = this;
  }

  /** Rejects when the settings file has mistakes. */
  async start(): Promise<void> {
    if (this.options.settingsFile !== undefined) await this.readSettings();
  }

  runs(resources: readonly Resource[]): boolean {
    return this.closed || same(this.storedIn(resources), this.stored);
  }

  /** Whether a protective Plugin for this lane has been delivered, but is not yet in force. */
  owesProtection(lane: string): boolean {
    const { wanted, live } = this.configuration;
    if (wanted === live.resources) return false;
    return this.storedIn(wanted).some((plugin) => {
      const { type, targets } = plugin.spec;
      const protective = pluginTypes.find(({ name }) => name === type)?.protective;
      const forLane = targets?.lanes?.includes(lane) ?? true;
      return protective && forLane && !this.stored.some((running) => same(running, plugin));
    });
  }

  async build(resources: readonly Resource[]): Promise<PluginBuild> {
    const place = this.place!;
    const stored = this.storedIn(resources);
    const outgoing = this.outgoingAfter(resources);
    const fromFiles = (await place.fromFiles?.()) ?? [];
    const declared: Declared[] = [
      ...fromFiles.filter(({ resource }) => place.takes(resource)),
      ...stored.map((resource) => ({ resource, fromFile: false })),
      ...namedApart(outgoing, stored).map((resource) => ({ resource, fromFile: false })),
    ];
    if (declared.length > 0 && !this.closed) this.host ??= await this.createHost(place);
    const staged = this.closed ? undefined : await this.host?.stage(declared, await this.latestSettings());

    return {
      fits: (latest) => this.closed || same(this.storedIn(latest), stored),
      discard: () => staged?.discard(),
      commit: () => {
        staged?.commit();
        this.stored = stored;
        this.outgoing = outgoing;
        this.table = declared.length > 0 ? this.host?.table : undefined;
      },
    };
  }

  status(): object[] {
    return this.host?.status() ?? [];
  }

  async close(): Promise<void> {
    this.closed = true;
    clearInterval(this.timer);
    await this.configuration.settled();
    await this.host?.close();
  }

  private storedIn(resources: readonly Resource[]): Plugin[] {
    return resources.filter((resource) => resource.kind === 'Plugin').filter((plugin) => this.place?.takes(plugin));
  }

  /** Requests still come in a lane that has gone off, and must meet its plugins, even those deleted or retargeted with it. */
  private outgoingAfter(resources: readonly Resource[]): Outgoing[] {
    const now = performance.now();
    const { holds, delays } = this.configuration.changing;
    const lanes = resources.filter((resource) => resource.kind === 'Lane');
    const tagsOn = new Set([BASE, ...lanes.filter(({ spec }) => spec.enabled).map(tagOf)]);
    const closed = new Set(holds.filter(({ kind }) => kind !== 'unserved').map(({ reach }) => reach.tag));
    const successors = new Map(this.storedIn(resources).map((plugin) => [resourceKey(plugin), plugin]));
    const uncovered = (plugin: Plugin) => {
      const successor = successors.get(resourceKey(plugin));
      const covers = (tag: string) => successor && (successor.spec.targets?.lanes?.includes(tag) ?? true);
      return plugin.spec.targets?.lanes?.filter((tag) => !covers(tag)) ?? [];
    };

    const until = now + Math.max(SPREAD_MS, delays.drainMs + delays.spreadMs);
    const isGoingOff = (tag: string) => closed.has(tag) || !tagsOn.has(tag);
    const earlier = this.outgoing.filter((one) => one.until > now);
    const candidates = [
      ...earlier.map((one) => ({ ...one, tags: uncovered(one.plugin) })),
      ...this.stored.map((plugin) => ({ plugin, until, tags: uncovered(plugin).filter(isGoingOff) })),
    ];
    return candidates
      .filter(({ tags }) => tags.length > 0)
      .map(({ plugin, until, tags }) => ({ plugin: onlyFor(tags, plugin), until }));
  }

  private async readSettings(): Promise<PluginSettings> {
    const { readSettings } = await import('./settings.js');
    this.settings = await readSettings(this.options.settingsFile);
    return this.settings;
  }

  private async latestSettings(): Promise<PluginSettings> {
    try {
      return await this.readSettings();
    } catch (error) {
      if (!this.settings) throw error;
      if (messageOf(error) !== this.complaint) log.error('the last good plugin settings stay', { error });
      this.complaint = messageOf(error);
      return this.settings;
    }
  }

  private async createHost({ name, secret }: Place): Promise<PluginHost> {
    const [{ PluginHost }, { secretFiles }] = await Promise.all([
      import('./host.js'),
      import('./credential-sources.js'),
    ]);
    const { namespace, metrics } = this;
    const { secretsDir, settingsFile, allowedEnv = [], stateDir, workers } = this.options;
    const host = new PluginHost({
      namespace,
      metrics,
      allowedEnv,
      workers,
      secret: secret ?? secretFiles(secretsDir, namespace),
      process: { name, stateDir },
    });
    const readsFiles = secretsDir !== undefined || settingsFile !== undefined;
    this.timer = setInterval(() => {
      const failing = host.status().some(({ problem }) => problem);
      if (readsFiles || failing || this.outgoing.length > 0) this.configuration.rebuildPlugins();
    }, RECHECK_MS).unref();
    return host;
  }
}

function onlyFor(lanes: string[], plugin: Plugin): Plugin {
  return { ...plugin, spec: { ...plugin.spec, targets: { ...plugin.spec.targets, lanes } } };
}

/** The host runs one Plugin of each name, so an old version that runs beside a later one gets a name of its own. */
function namedApart(outgoing: readonly Outgoing[], stored: readonly Plugin[]): Plugin[] {
  const taken = new Set(stored.map(resourceKey));
  return outgoing.map(({ plugin }) => {
    let named = plugin;
    while (taken.has(resourceKey(named))) {
      named = { ...named, metadata: { ...named.metadata, name: `${named.metadata.name}+old` } };
    }
    taken.add(resourceKey(named));
    return named;
  });
}

function same(a: unknown, b: unknown): boolean {
  return JSON.stringify(a) === JSON.stringify(b);
}
