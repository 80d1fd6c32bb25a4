import { serviceKey } from '../../core/lanes/tag.js';
import { possibleNames } from '../../core/mesh/programs.js';
import type { DataPlane } from '../data-plane/data-plane.js';
import { fail, Failure } from '../proxy/failure.js';
import type { Flow, Handler, Stage } from '../routing/flow.js';
import type { Identity } from './identity.js';

/** How long a request waits for this sidecar to hear of the Plugins that its caller has heard of. */
const HEAR_MS = 1000;
/** How long a request waits for a protective plugin to be built. */
const BUILD_MS = 10_000;

/** The stage that runs the Plugins which name the sidecar's service. */
export function runPlugins({ plugins }: DataPlane, self: Identity): Stage {
  const own = possibleNames(self.service, self).map((name) => serviceKey(self.namespace, name));
  plugins.serve({
    name: [self.namespace, self.service.toLowerCase(), self.tag].filter(Boolean).join('+'),
    takes: ({ metadata, spec }) =>
      spec.targets?.services?.some((name) => own.includes(serviceKey(metadata.namespace, name))) ?? false,
  });
  return (next) => (flow) => {
    const chain = plugins.table?.forService();
    if (!chain) {
      next(flow);
      return;
    }
    chain.beforeRouting(flow);
    chain.run(flow, next);
  };
}

/**
 * A caller has no plugin to build, so it can put a lane in force before this sidecar has built, or even heard of, the
 * plugins that came with that lane. This stage holds the lane's requests until the sidecar has caught up.
 */
export function awaitPlugins({ catalog: { configuration }, plugins }: DataPlane): Stage {
  const { pluginRevisions } = configuration;
  const held = new Map<Flow, () => void>();

  const mustWait = ({ lane, hop }: Flow): boolean => {
    if (lane === '') return false;
    const callerIsAhead = hop?.pluginRevision !== undefined && pluginRevisions.isUnheard(hop.pluginRevision);
    return callerIsAhead || plugins.owesProtection(lane);
  };
  const releaseReady = () => {
    for (const [flow, release] of [...held]) {
      if (!mustWait(flow)) release();
    }
  };
  configuration.onChange(releaseReady);

  function hold(flow: Flow, next: Handler): void {
    const { exchange } = flow;
    let timer: NodeJS.Timeout;
    const forget = () => {
      clearTimeout(timer);
      held.delete(flow);
    };
    const release = () => {
      forget();
      try {
        next(flow);
      } catch (error) {
        fail(exchange, error);
      }
    };
    const refuse = () => {
      fail(exchange, new Failure(503, 'plugin-unavailable', "this lane's plugins are still being built"));
    };
    timer = setTimeout(() => {
      timer = setTimeout(refuse, BUILD_MS - HEAR_MS);
      // This sidecar may be cut off from the store. One wait shows that, and later requests do not pay for it.
      if (flow.hop?.pluginRevision !== undefined) pluginRevisions.stopWaitingFor(flow.hop.pluginRevision);
      releaseReady();
    }, HEAR_MS);
    held.set(flow, release);
    exchange.onDone(forget);
  }

  return (next) => (flow) => {
    if (mustWait(flow)) hold(flow, next);
    else next(flow);
  };
}
