import { DUBBO_PORT } from '../../../core/lanes/java-hooks.js';
import { log } from '../../../core/log.js';
import type { DataPlane } from '../../data-plane/data-plane.js';
import type { Identity } from '../identity.js';
import type { ExtensionLink } from './extension-link.js';
import { HookStates } from './hook-states.js';

const LOOK_EVERY_MS = 5000;

/** What every sidecar has for Java's other protocols. The rest is loaded when a JVM first reports. */
export class JavaSupport {
  readonly hooks = new HookStates();
  private link: Promise<ExtensionLink> | undefined;
  private timer: NodeJS.Timeout | undefined;

  /** `onNews` runs when `hooks` may have changed. */
  constructor(
    plane: DataPlane,
    self: Identity,
    ownService: () => string,
    private readonly onNews: () => void,
  ) {
    const help = 'Whether each hook of the Java extension took. Work that needs a hook at 0 is outside lanes.';
    plane.metrics.gauge('lanemesh_java_hooks', help, ['hook'], () =>
      [...this.hooks.all].map(([hook, took]) => [[hook], Number(took)]),
    );
    plane.admin.route('POST /extension', 'loopback', async (exchange) => {
      this.link ??= import('./extension-link.js').then(
        ({ ExtensionLink }) => new ExtensionLink(plane, self, ownService, this.hooks),
      );
      const answer = await (await this.link).answer(exchange);
      onNews();
      return answer;
    });
  }

  /** Notices Dubbo in an application with no extension. It is for a pod, where every port is the application's. */
  watchDubboPort(): void {
    const look = async () => {
      const { isListenedOn } = await import('./listening-port.js');
      this.hooks.dubboPortIsOpen = await isListenedOn(DUBBO_PORT);
      this.onNews();
    };
    const onError = (error: unknown) => log.debug("cannot read the pod's sockets", { error });
    this.timer = setInterval(() => void look().catch(onError), LOOK_EVERY_MS).unref();
  }

  close(): void {
    clearInterval(this.timer);
  }
}
