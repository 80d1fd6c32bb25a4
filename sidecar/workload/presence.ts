import { formatAddress } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import { log } from '../../core/log.js';
import type { Registration } from '../../core/store/store.js';
import { dial, DialTimeout } from '../proxy/dial.js';

const CHECK_DOWN_MS = 100;
const CHECK_UP_MS = 2000;

/** Undefined when the attempt ran out of time, which a busy application causes as easily as a dead one. */
export async function acceptsConnections(app: Address): Promise<boolean | undefined> {
  try {
    // With nothing listening on a port in the ephemeral range, a socket can be given that port and connect to itself.
    const socket = await dial(app, { veto: (made) => (made.localPort === app.port ? 'no listener' : undefined) });
    socket.destroy();
    return true;
  } catch (error) {
    return error instanceof DialTimeout ? undefined : false;
  }
}

/** Keeps the instance in the store for exactly as long as its application accepts connections. */
export class Presence {
  private registration: Registration | undefined;
  private checking: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;
  private left = false;
  private ready = true;

  /** `isUp` is for an application that has no HTTP port to try. */
  constructor(
    private readonly app: Address,
    private readonly register: () => Promise<Registration>,
    private readonly isUp: () => Promise<boolean | undefined> = () => acceptsConnections(app),
  ) {}

  get registered(): boolean {
    return this.registration !== undefined && !this.left;
  }

  /** Checks now, and from then on at intervals. */
  check(): void {
    if (this.left || this.checking) return;
    clearTimeout(this.timer);
    this.checking = this.update()
      .catch((error: unknown) => log.error('cannot update the registration', { error }))
      .finally(() => {
        this.checking = undefined;
        if (!this.left) this.timer = setTimeout(() => this.check(), this.registration ? CHECK_UP_MS : CHECK_DOWN_MS);
      });
  }

  /** An application that says it is not ready stays out of the store, though its port is open. */
  setReady(ready: boolean): void {
    this.ready = ready;
    if (this.timer) this.check();
  }

  /** Leaves the store for good. */
  async leave(): Promise<void> {
    this.left = true;
    clearTimeout(this.timer);
    await this.checking;
    await this.deregister();
  }

  private async update(): Promise<void> {
    const up = this.ready && (await this.isUp());
    if (up && !this.registration && !this.left) {
      this.registration = await this.register();
      log.info('registered', { app: formatAddress(this.app) });
    } else if (up === false && this.registration) {
      const trouble = this.ready ? 'stopped accepting connections' : 'fails its readiness probe';
      log.warn(`the application ${trouble}; leaving the store until it is back`);
      await this.deregister();
    }
  }

  private async deregister(): Promise<void> {
    const { registration } = this;
    this.registration = undefined;
    await registration?.deregister();
  }
}
