import { createHash } from 'node:crypto';
import { formatPath } from '../../../core/schema/field-problem.js';
import type { SourceText } from '../../../core/schema/field-problem.js';
import type { Plugin } from '../../../core/lanes/resources.js';
import { log, messageOf } from '../../../core/log.js';
import { UserError } from '../../../core/user-error.js';
import { Failure } from '../../proxy/failure.js';
import type { Metrics } from '../../telemetry/metrics.js';
import { checkPlugin } from './check-plugin.js';
import { credentialsIn } from '../kit/credential.js';
import { lookUp } from './credential-sources.js';
import type { CredentialSources } from './credential-sources.js';
import type { PluginContext } from '../kit/plugin.js';
import { LocalBus } from '../kit/worker-bus.js';
import type { WorkerBus } from '../kit/worker-bus.js';
import { PluginTable } from './plugin-table.js';
import type { Placed } from './plugin-table.js';
import { pluginTypes } from '../builtin/registry.js';
import type { PluginType } from '../builtin/registry.js';
import { RunningPlugin } from './running-plugin.js';
import { valueOf } from './settings.js';
import type { PluginSettings } from './settings.js';

export interface HostOptions extends CredentialSources {
  metrics: Metrics;
  process: PluginContext['process'];
  /** Set when this process is one of several workers. */
  workers?: WorkerBus;
  types?: readonly PluginType[];
}

export interface Declared {
  resource: Plugin;
  /** It is from the operator's own files, not from the store. */
  fromFile: boolean;
  sourceText?: SourceText;
  /** What is already known to be wrong with it. */
  problem?: string;
}

/** What stands in for a protective plugin that cannot be built. */
const REFUSAL = '';

/** Builds, replaces and closes the plugins of one process. */
export class PluginHost {
  table: PluginTable;

  private readonly types: readonly PluginType[];
  private readonly workers: WorkerBus;
  private running = new Map<string, RunningPlugin>();
  private readonly retiring = new Set<RunningPlugin>();
  private states = new Map<string, { resource: Plugin; problem?: string }>();
  private readonly shared = new Map<string, { close?(): void | Promise<void> }>();
  private updated: Promise<void> = Promise.resolve();

  constructor(private readonly options: HostOptions) {
    this.types = options.types ?? pluginTypes;
    this.workers = options.workers ?? new LocalBus();
    this.table = new PluginTable([], this.types);
    options.metrics.gauge(
      'lanemesh_plugin_ready',
      'Whether the latest version of a Plugin is in force.',
      ['namespace', 'plugin', 'type'],
      () => this.status().map(({ namespace, name, type, problem }) => [[namespace, name, type], problem ? 0 : 1]),
    );
  }

  /** Puts these Plugins in force, all at once. Those that have not changed, credentials included, carry on as they are. */
  update(declared: readonly Declared[], settings: PluginSettings): Promise<void> {
    return (this.updated = this.updated.then(() => this.apply(declared, settings)));
  }

  /** For the admin port. It holds no config. */
  status(): { namespace: string; name: string; type: string; problem?: string }[] {
    return [...this.states.values()].map(({ resource: { metadata, spec }, problem }) => ({
      namespace: metadata.namespace,
      name: metadata.name,
      type: spec.type,
      problem,
    }));
  }

  async close(): Promise<void> {
    await this.updated;
    await Promise.all([...this.running.values(), ...this.retiring].map((plugin) => plugin.close()));
    for (const value of this.shared.values()) await value.close?.();
  }

  private async apply(declared: readonly Declared[], settings: PluginSettings): Promise<void> {
    const placed: Placed[] = [];
    const states: typeof this.states = new Map();
    for (const one of declared) {
      const { resource } = one;
      const label = `${resource.metadata.namespace}/${resource.metadata.name}`;
      if (states.has(label)) continue;
      try {
        placed.push({ resource, plugin: await this.build(label, one, settings) });
        states.set(label, { resource });
      } catch (error) {
        const problem = messageOf(error);
        const { plugin, meanwhile } = this.standIn(label, resource.spec.type);
        if (plugin) placed.push({ resource, plugin });
        states.set(label, { resource, problem });
        if (this.states.get(label)?.problem !== problem) {
          log.error(`cannot start a plugin; ${meanwhile}`, { plugin: label, problem });
        }
      }
    }

    const before = this.running;
    this.running = new Map(placed.map(({ plugin }) => [plugin.label, plugin]));
    this.states = states;
    const wide = settings.gateway_wide_namespace;
    if (!this.table.holds(placed, wide)) this.table = new PluginTable(placed, this.types, wide);
    for (const [label, plugin] of before) {
      if (this.running.get(label) === plugin) continue;
      this.retiring.add(plugin);
      void plugin.retire().then(() => this.retiring.delete(plugin));
    }
  }

  private async build(label: string, { resource, fromFile, sourceText, problem }: Declared, settings: PluginSettings) {
    if (problem !== undefined) throw new UserError(problem);
    const { namespace, name } = resource.metadata;
    const { type } = resource.spec;
    const { problems, parsed, config } = await checkPlugin(resource, {
      sourceText,
      literals: fromFile,
      starting: true,
      types: this.types,
    });
    if (!parsed) throw new UserError(problems.map(({ path, message }) => `${formatPath(path)}: ${message}`).join('; '));

    const hash = createHash('sha256').update(JSON.stringify([type, config, settings]));
    for (const credential of credentialsIn(parsed.config)) {
      if (credential.reference)
        credential.fill(await lookUp(credential.reference, { namespace, fromFile }, this.options));
      hash.update(JSON.stringify(credential.reveal()));
    }
    const fingerprint = hash.digest('hex');
    const current = this.running.get(label);
    if (current?.fingerprint === fingerprint) return current;

    const context: PluginContext = {
      namespace,
      name,
      setting: (setting) => valueOf(setting, settings),
      workers: this.workers,
      metrics: this.options.metrics,
      process: this.options.process,
      shared: <Value extends object>(key: string, create: () => Value) => {
        if (!this.shared.has(key)) this.shared.set(key, create());
        return this.shared.get(key) as Value;
      },
    };
    return new RunningPlugin(label, type, fingerprint, await parsed.definition.create(parsed.config, context));
  }

  private standIn(label: string, type: string): { plugin?: RunningPlugin; meanwhile: string } {
    const current = this.running.get(label);
    if (current?.type === type && current.fingerprint !== REFUSAL) {
      return { plugin: current, meanwhile: 'its last good version stays' };
    }
    // A type from a later release may be protective, for all that this one knows.
    const known = this.types.find(({ name }) => name === type);
    if (known && !known.protective) return { meanwhile: 'requests pass without it' };
    if (current?.type === type) return { plugin: current, meanwhile: 'its requests are refused' };
    const request = () => {
      throw new Failure(503, 'plugin-unavailable', `the plugin ${label} could not be started; see the log`);
    };
    return { plugin: new RunningPlugin(label, type, REFUSAL, { request }), meanwhile: 'its requests are refused' };
  }
}
