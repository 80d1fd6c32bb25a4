import { pluginSchema } from '../../core/lanes/resources.js';
import { setLogLevel } from '../../core/log.js';
import { PluginHost } from '../../sidecar/plugins/runtime/host.js';
import { settingsSchema } from '../../sidecar/plugins/runtime/settings.js';
import { Listener } from '../../sidecar/proxy/listener.js';
import { Failure } from '../../sidecar/proxy/failure.js';
import { claimedLane } from '../../sidecar/routing/carriers.js';
import { FixedUpstream } from '../../sidecar/routing/upstream.js';
import { Endpoint } from '../../sidecar/routing/endpoint.js';
import { Flow } from '../../sidecar/routing/flow.js';
import { forward } from '../../sidecar/routing/forward.js';
import { Metrics } from '../../sidecar/telemetry/metrics.js';
import { send } from './http.js';
import { manifestOf } from './lane-objects.js';

setLogLevel('error');

/** A valid Plugin, named after its type unless `name` is given. */
export const pluginOf = (type, config = {}, { name = type, namespace = 'default', targets = undefined } = {}) =>
  pluginSchema.parse(manifestOf('Plugin', name, { type, config, ...(targets && { targets }) }, namespace));

/**
 * The plugin host between a real listener and one upstream, with no store and no routing: a test can afford its own.
 * Every request is on the route `default/test`, in the lane that its `x-mse-tag` names.
 *
 * - `plugins`: from `pluginOf`. They count as coming from a file, so credentials may be literal.
 * - `upstream`: a server that is not listening yet, or a loopback port.
 * - `secrets`: `{ name: { key: value } }`.
 * - `settings`, `stateDir`: as `--plugin-settings` and `--state-dir` give them.
 * - `types`: replaces the list of plugins.
 * - `broken`: a plugin that cannot be built is expected, and is not thrown.
 */
export async function servePlugins(scope, plugins, options = {}) {
  const { upstream = 1, secrets = {}, settings = {}, types, broken = false } = options;
  const metrics = new Metrics();
  const secret = (_, name, key) => secrets[name]?.[key];
  const process = { name: 'test', stateDir: options.stateDir ?? scope.folder() };
  const host = new PluginHost({ metrics, namespace: 'default', secret, allowedEnv: [], types, process });
  let updated = Promise.resolve();
  const update = async (resources) => {
    const declared = resources.map((resource) => ({ resource, fromFile: true }));
    updated = updated.then(async () => (await host.stage(declared, settingsSchema.parse(settings))).commit());
    await updated;
    const problem = host.status().find((state) => state.problem)?.problem;
    if (problem && !broken) throw new Error(problem);
  };

  const upstreamPort = typeof upstream === 'number' ? upstream : await scope.listen(upstream);
  const fixedUpstream = new FixedUpstream(
    new Endpoint({ host: '127.0.0.1', port: upstreamPort, tag: '', weight: 1 }),
    (cause) => new Failure(503, 'unreachable', cause),
  );
  const route = { namespace: 'default', ingress: 'test', host: '', path: '/' };
  const last = (flow) => forward(flow, fixedUpstream);
  const [arrived, finished] = [[], []];
  const listener = new Listener({
    handle(exchange) {
      const flow = Object.assign(new Flow(exchange, 'gateway'), { route, namespace: 'default', service: 'app' });
      arrived.push(flow);
      exchange.afterDone(() => finished.push(flow));
      const chain = host.table.forRoute(route);
      chain?.beforeRouting(flow);
      flow.lane = claimedLane(exchange.request.headers) ?? '';
      if (chain) chain.run(flow, last);
      else last(flow);
    },
  });
  const { port } = await listener.listen({ host: '127.0.0.1', port: 0 });
  let closing;
  const close = () => (closing ??= listener.close(0).then(() => host.close()));
  scope.defer(close);
  await update(plugins);

  return {
    port,
    host,
    /** The flows of all requests so far. */
    arrived,
    /** The flows of requests that are done, with their `logFields`. */
    finished,
    /** Replaces the Plugins. */
    update,
    close,
    send: (path?, request?) => send(port, path, request),
    metrics: () => metrics.render(),
  };
}
