import type { z } from 'zod';
import type { FieldProblem } from '../../../core/schema/field-problem.js';
import type { Plugin } from '../../../core/lanes/resources.js';
import type { Flow, Handler } from '../../routing/flow.js';
import type { Metrics } from '../../telemetry/metrics.js';
import type { WorkerBus } from './worker-bus.js';

/** A field of the `--plugin-settings` file, which holds what only the operator of a process may decide. */
export interface Setting<Schema extends z.ZodType = z.ZodType> {
  /** The mapping that holds the field, named as in APISIX. Without it, the field is at the top of the file. */
  section?: 'apisix' | 'plugin_metadata';
  key: string;
  /** It must accept a missing field, since there may be no file. */
  schema: Schema;
}

/** What a plugin does. A phase that throws, or rejects, fails that one request: with its own status if it is a Failure. */
export interface Phases {
  /** Runs before the gateway picks a backend and a lane, so headers set here steer canary Ingresses. */
  beforeRouting?(flow: Flow): void;
  /**
   * Runs when the lane and the backend are known. It does one of three things:
   * - calls `next(flow)` once, perhaps after `readBody`, `replaceBody` or putting a `ResponseFilter` in place;
   * - answers on `flow.exchange.response`, with `exchange.call` set if it wants to hear that the client left;
   * - runs `next` any number of times through `subrequest`, and answers with what it learned.
   *
   * `flow.logFields` may be added to until the last `exchange.onDone` observer has run.
   */
  request?(flow: Flow, next: Handler): void | Promise<void>;
  /** Runs when the plugin has been replaced or removed and its last request is done, or when the process stops. */
  close?(): void | Promise<void>;
}

export interface PluginContext {
  /** Of the Plugin resource. */
  namespace: string;
  name: string;
  /** Declaring a metric again gives the same one, so counts outlive a reload. */
  metrics: Metrics;
  /** The operator's value for a setting that the plugin's line in the registry declares. */
  setting<Schema extends z.ZodType>(setting: Setting<Schema>): z.output<Schema>;
  /** Reaches this plugin in the gateway's other worker processes. */
  workers: WorkerBus;
  /** `name` is `gateway`, or tells one service and tag from another. */
  process: { name: string; stateDir?: string | undefined };
  /** One value for all plugins of the process, made when it is first asked for and closed when the process stops. */
  shared<Value extends object>(key: string, create: () => Value & { close?(): void | Promise<void> }): Value;
}

export interface PluginDefinition<Schema extends z.ZodType = z.ZodType> {
  /** Checks `spec.config`, and is the source of the field table in the docs. */
  schema: Schema;
  /** Finds fields that cannot be used with the Plugin's `targets`. The problems' paths start at the config. */
  checkTargets?(config: z.output<Schema>, targets: Plugin['spec']['targets']): FieldProblem[];
  /** Finds mistakes that `apply` refuses, but that do not keep the plugin from starting: it reports them to clients. */
  checkBeforeStoring?(config: z.output<Schema>): FieldProblem[];
  /** Runs once for each version of the config and its credentials. It must not wait for the network. */
  create(config: z.output<Schema>, context: PluginContext): Phases | Promise<Phases>;
}

export function definePlugin<Schema extends z.ZodType>(definition: PluginDefinition<Schema>): PluginDefinition<Schema> {
  return definition;
}
