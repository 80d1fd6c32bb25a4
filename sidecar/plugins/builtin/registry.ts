// Every gateway imports this file, so it imports only types. A plugin's code is loaded when a Plugin names it.
import type { PluginDefinition, Setting } from '../kit/index.js';

export interface PluginType {
  /** A Plugin's `spec.type`, and the name of its page in docs/plugins/. */
  name: string;
  load(): Promise<{ plugin: PluginDefinition }>;
  /** Its field of the settings file. That module is loaded whichever plugin runs, so it should import little. */
  loadSetting?(): Promise<{ setting: Setting }>;
  /** Request headers that it sets and that backends believe. */
  vouchesFor?: readonly string[];
  /** Requests must not pass without it: while it cannot be built, they are refused. */
  protective?: boolean;
  /** Every Plugin of this type that applies to a request runs. Otherwise only the most specific one does. */
  cumulative?: boolean;
}

/** Both caches use the same zones. */
const loadCacheSetting = async () => ({ setting: (await import('../kit/index.js')).cacheSetting });

/** Every plugin, in the order that a request meets them. A response meets them in reverse. */
export const pluginTypes: readonly PluginType[] = [
  // frontend-gray may change the lane, which the others are chosen by.
  { name: 'frontend-gray', load: () => import('./frontend-gray/plugin.js'), vouchesFor: ['x-higress-tag'] },

  // The loggers see what the client sent and what it got, cache hits and refusals included.
  {
    name: 'kafka-logger',
    load: () => import('./kafka-logger/plugin.js'),
    loadSetting: () => import('./kafka-logger/settings.js'),
    cumulative: true,
  },
  {
    name: 'rocketmq-logger',
    load: () => import('./rocketmq-logger/plugin.js'),
    loadSetting: () => import('./rocketmq-logger/settings.js'),
    cumulative: true,
  },

  // ai-statistics measures what the client got.
  { name: 'ai-statistics', load: () => import('./ai-statistics/plugin.js') },

  // The caches keep a response only after the plugins below have checked it.
  {
    name: 'graphql-proxy-cache',
    load: () => import('./graphql-proxy-cache/plugin.js'),
    loadSetting: loadCacheSetting,
  },
  {
    name: 'proxy-cache',
    load: () => import('./proxy-cache/plugin.js'),
    loadSetting: loadCacheSetting,
  },

  // ai-data-masking, then ai-json-resp, which may ask more than once, then ai-proxy-multi, which answers.
  {
    name: 'ai-data-masking',
    load: () => import('./ai-data-masking/plugin.js'),
    loadSetting: () => import('./ai-data-masking/settings.js'),
    protective: true,
  },
  { name: 'ai-json-resp', load: () => import('./ai-json-resp/plugin.js'), protective: true },
  { name: 'ai-proxy-multi', load: () => import('./ai-proxy-multi/plugin.js'), protective: true },
];

/** Request headers that some plugin sets and backends believe, so a client must not be able to forge them. */
export const vouchedHeaders: readonly string[] = pluginTypes.flatMap((type) => type.vouchesFor ?? []);
