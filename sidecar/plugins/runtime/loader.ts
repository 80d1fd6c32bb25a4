// The one part of plugins that every process imports. The rest is loaded when a Plugin first applies.
import type { Plugin } from '../../../core/lanes/resources.js';
import { log, messageOf } from '../../../core/log.js';
import type { Metrics } from '../../telemetry/metrics.js';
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

export interface Place {
  /** Tells this process's cache folders from those of other kinds of process on the machine. */
  name: string;
  /** By default, the files in `secretsDir`. */
  secret?: SecretLookup;
  /** Hears of each new table; of undefined when no Plugin is left. */
  use(table: PluginTable | undefined): void;
}

/** Mounted Secrets and the settings change without notice, and what kept a plugin from starting may pass. */
const RECHECK_MS = 5000;

export class PluginLoader {
  table: PluginTable | undefined;

  private place: Place | undefined;
  private host: PluginHost | undefined;
  private declared: readonly Declared[] = [];
  private settings: PluginSettings | undefined;
  private complaint = '';
  private timer: NodeJS.Timeout | undefined;
  private updated: Promise<void> = Promise.resolve();
  private closed = false;

  constructor(
    private readonly options: PluginOptions,
    private readonly namespace: string,
    private readonly metrics: Metrics,
  ) {}

  serve(place: Place): void {
    this.place = place;
  }

  /** Rejects when the settings file has mistakes. */
  async start(): Promise<void> {
    if (this.options.settingsFile !== undefined) await this.readSettings();
  }

  /** Resolves when these Plugins, and no others, are in force. Credentials are looked up again. */
  set(declared: readonly Declared[] | Promise<readonly Declared[]> = this.declared): Promise<void> {
    const again = declared === this.declared;
    return (this.updated = this.updated
      .then(async () => this.apply(again ? this.declared : await declared))
      .catch((error: unknown) => log.error('cannot apply the plugins', { error })));
  }

  status(): object[] {
    return this.host?.status() ?? [];
  }

  async close(): Promise<void> {
    this.closed = true;
    clearInterval(this.timer);
    await this.updated;
    await this.host?.close();
  }

  private async readSettings(): Promise<PluginSettings> {
    const { readSettings } = await import('./settings.js');
    return (this.settings = await readSettings(this.options.settingsFile));
  }

  private async apply(declared: readonly Declared[]): Promise<void> {
    const { place } = this;
    this.declared = declared;
    if (this.closed || !place || (declared.length === 0 && !this.host)) return;
    const host = (this.host ??= await this.createHost(place));
    const settings = await this.readSettings().catch((error: unknown) => {
      if (!this.settings) throw error;
      if (messageOf(error) !== this.complaint) log.error('the last good plugin settings stay', { error });
      this.complaint = messageOf(error);
      return this.settings;
    });
    await host.update(declared, settings);
    const table = declared.length > 0 ? host.table : undefined;
    if (table !== this.table) place.use((this.table = table));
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
    this.timer = setInterval(() => {
      if (secretsDir ?? settingsFile ?? host.status().some(({ problem }) => problem)) void this.set();
    }, RECHECK_MS).unref();
    return host;
  }
}

/** The Plugins among the store's resources that `applies` takes. */
export function storedPlugins(
  resources: readonly { kind: string }[],
  applies: (plugin: Plugin) => boolean,
): Declared[] {
  const plugins = resources.filter((resource): resource is Plugin => resource.kind === 'Plugin');
  return plugins.filter(applies).map((resource) => ({ resource, fromFile: false }));
}
