import { tagOf } from '../../core/lanes/lane-rule.js';
import { serviceKey } from '../../core/lanes/tag.js';
import type { DataPlane } from '../data-plane/data-plane.js';
import type { Chain } from '../plugins/runtime/chain.js';
import { SPREAD_MS } from '../plugins/runtime/loader.js';
import { fail, Failure } from '../proxy/failure.js';
import type { Flow, Handler, Stage } from '../routing/flow.js';
import type { Identity } from './identity.js';

/** How long a request waits for this sidecar to hear of the lane that its caller has put it in. */
const HEAR_MS = 1000;
/** How long a request waits for a protective plugin to be built. */
const BUILD_MS = 10_000;

/** The stage that runs the Plugins which name the sidecar's service. */
export function runPlugins({ plugins }: DataPlane, self: Identity): Stage {
  const own = serviceKey(self.namespace, self.service);
  let chain: Chain | undefined;
  plugins.serve({
    name: [self.namespace, self.service.toLowerCase(), self.tag].filter(Boolean).join('+'),
    takes: ({ metadata, spec }) =>
      spec.targets?.services?.some((name) => serviceKey(metadata.namespace, name) === own) ?? false,
    use(table) {
      chain = table?.forService();
    },
  });
  return (next) => (flow) => {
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
export function awaitPlugins({ catalog: { configuration }, plugins }: DataPlane, self: Identity): Stage {
  const held = new Map<Flow, () => void>();
  let ownLaneIsOn = false;
  let ownLaneEndedAt = -Infinity;
  /** An Ingress can name a tag that no Lane has. One wait shows that, and later requests do not pay for it. */
  let waitedInVain = false;

  configuration.onChange(() => {
    const wasOn = ownLaneIsOn;
    ownLaneIsOn = configuration.live.resources.some(
      (resource) => resource.kind === 'Lane' && resource.spec.enabled && tagOf(resource) === self.tag,
    );
    if (ownLaneIsOn) waitedInVain = false;
    else if (wasOn) ownLaneEndedAt = performance.now();
    for (const [flow, release] of [...held]) {
      if (!callerIsAhead(flow) && !plugins.owesProtection(flow.lane)) release();
    }
  });

  function callerIsAhead({ lane, hop }: Flow): boolean {
    if (ownLaneIsOn || waitedInVain || lane !== self.tag || hop === undefined) return false;
    // Just after the lane has gone off, it is the caller that is behind.
    return performance.now() - ownLaneEndedAt > SPREAD_MS;
  }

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
      if (plugins.owesProtection(flow.lane)) {
        timer = setTimeout(refuse, BUILD_MS - HEAR_MS);
        return;
      }
      waitedInVain = !ownLaneIsOn;
      release();
    }, HEAR_MS);
    held.set(flow, release);
    exchange.onDone(forget);
  }

  return (next) => (flow) => {
    if (flow.lane !== '' && (callerIsAhead(flow) || plugins.owesProtection(flow.lane))) hold(flow, next);
    else next(flow);
  };
}
