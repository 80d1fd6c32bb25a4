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

/** Plugins that have been built, but are not in force yet. One of the two must be called before any more are staged. */
export interface Staged {
  commit(): void;
  discard(): void;
}

/** How one Plugin stands. */
interface State {
  /** Its latest version. */
  resource: Plugin;
  /** Why that version is not in force. */
  problem?: string;
  /** The last version that could be built, with the targets that it had. */
  good?: Placed;
  /** Stands in wherever a protective plugin should run and cannot. */
  refusal?: Placed;
}

/** Builds, replaces and closes the plugins of one process. */
export class PluginHost {
  table: PluginTable;

  private readonly types: readonly PluginType[];
  private readonly workers: WorkerBus;
  private readonly retiring = new Set<RunningPlugin>();
  private states = new Map<string, State>();
  private readonly shared = new Map<string, { close?(): void | Promise<void> }>();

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

  /** Builds these Plugins, to be put in force all at once. Those that have not changed, credentials included, carry on. */
  async stage(declared: readonly Declared[], settings: PluginSettings): Promise<Staged> {
    const states = new Map<string, State>();
    for (const one of declared) {
      const { resource } = one;
      const label = `${resource.metadata.namespace}/${resource.metadata.name}`;
      if (states.has(label)) continue;
      try {
        const plugin = await this.build(label, one, settings);
        states.set(label, { resource, good: { resource, plugin } });
      } catch (error) {
        states.set(label, this.afterFailure(label, resource, messageOf(error)));
      }
    }
    return {
      commit: () => this.commit(states, settings.gateway_wide_namespace),
      discard: () => this.retire(states, this.states),
    };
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
    const running = [...this.states.values()].flatMap(({ good }) => good?.plugin ?? []);
    await Promise.all([...running, ...this.retiring].map((plugin) => plugin.close()));
    for (const value of this.shared.values()) await value.close?.();
  }

  private commit(states: Map<string, State>, wideNamespace: string | undefined): void {
    const placed = [...states.values()].flatMap(({ good, refusal }) => [good, refusal].filter((one) => !!one));
    if (!this.table.holds(placed, wideNamespace)) this.table = new PluginTable(placed, this.types, wideNamespace);
    this.retire(this.states, states);
    this.states = states;
  }

  /** Closes each plugin of `states` that is not also in `staying`, once its last request is done. */
  private retire(states: Map<string, State>, staying: Map<string, State>): void {
    for (const [label, { good }] of states) {
      if (!good || staying.get(label)?.good?.plugin === good.plugin) continue;
      const { plugin } = good;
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
      const { reference } = credential;
      if (reference) credential.fill(await lookUp(reference, { namespace, fromFile }, this.options));
      hash.update(JSON.stringify(credential.reveal()));
    }
    const fingerprint = hash.digest('hex');
    const current = this.states.get(label)?.good?.plugin;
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

  /** The last good version stays whole: its config holds credentials that were meant for its own targets alone. */
  private afterFailure(label: string, resource: Plugin, problem: string): State {
    const before = this.states.get(label);
    const good = before?.good;
    const { type } = resource.spec;
    const known = this.types.find(({ name }) => name === type);
    // A type from a later release may be protective, for all that this one knows.
    const protective = known ? known.protective : true;

    let meanwhile = protective ? 'its requests are refused' : 'requests pass without it';
    if (good) meanwhile = 'its last good version stays';
    if (before?.problem !== problem) log.error(`cannot start a plugin; ${meanwhile}`, { plugin: label, problem });
    if (!protective) return { resource, problem, good };

    const earlier = before?.refusal?.plugin;
    const plugin = earlier?.type === type ? earlier : refusingPlugin(label, type);
    return { resource, problem, good, refusal: { resource, plugin, lastResort: good !== undefined } };
  }
}

function refusingPlugin(label: string, type: string): RunningPlugin {
  const request = () => {
    throw new Failure(503, 'plugin-unavailable', `the plugin ${label} could not be started; see the log`);
  };
  return new RunningPlugin(label, type, '', { request });
}
