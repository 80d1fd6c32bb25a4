import { Agent, request } from 'node:http';
import type { DemoControls } from '../../controller/console/views.js';
import type { Address } from '../../core/address.js';
import { UserError } from '../../core/user-error.js';

const TICK_MS = 20;
/** One request in this many asks for the gray lane itself, as a tester would. */
const TESTER_EVERY = 10;
const MAX_UNDER_WAY = 16;

/** What the console's two demo switches do: send requests to the gateway, and make Cgray fail. */
export class Controls {
  readonly controls: DemoControls = { traffic: false, failing: false };
  private readonly agent = new Agent({ keepAlive: true });
  private timer: NodeJS.Timeout | undefined;
  private sent = 0;
  private underWay = 0;

  constructor(
    private readonly gateway: Address,
    private readonly grayC: Address,
  ) {}

  async set({ traffic, failing }: Partial<DemoControls>): Promise<void> {
    if (traffic !== undefined) {
      clearInterval(this.timer);
      if (traffic) this.timer = setInterval(() => this.visit(), TICK_MS);
      this.controls.traffic = traffic;
    }
    if (failing !== undefined) {
      if (!(await this.send(this.grayC, failing ? 'PUT' : 'DELETE', '/failing'))) {
        throw new UserError('Cgray is not running');
      }
      this.controls.failing = failing;
    }
  }

  close(): void {
    clearInterval(this.timer);
    this.agent.destroy();
  }

  private visit(): void {
    if (this.underWay >= MAX_UNDER_WAY) return;
    this.underWay++;
    const headers = this.sent++ % TESTER_EVERY === 0 ? { canary: 'gray' } : {};
    void this.send(this.gateway, 'GET', '/a', headers).then(() => this.underWay--);
  }

  /** Resolves to whether there was an answer. */
  private send(address: Address, method: string, path: string, headers = {}): Promise<boolean> {
    return new Promise((resolve) => {
      request({ ...address, method, path, headers, agent: this.agent }, (response) => {
        response.resume().on('close', () => resolve(true));
      })
        .on('error', () => resolve(false))
        .end();
    });
  }
}
