import { log } from '../../../core/log.js';
import type { Phases } from '../kit/plugin.js';

/** One version of a Plugin. Once it has been replaced, it lives until its last request is done. */
export class RunningPlugin {
  private requests = 0;
  private onIdle: (() => void) | undefined;
  private closing: Promise<void> | undefined;

  constructor(
    /** `namespace/name`. */
    readonly label: string,
    readonly type: string,
    /** Equal for equal configs, credentials and settings. */
    readonly fingerprint: string,
    readonly phases: Phases,
  ) {}

  hold(): void {
    this.requests++;
  }

  release(): void {
    if (--this.requests === 0) this.onIdle?.();
  }

  async retire(): Promise<void> {
    if (this.requests > 0) {
      await new Promise<void>((resolve) => {
        this.onIdle = resolve;
      });
    }
    await this.close();
  }

  close(): Promise<void> {
    this.closing ??= Promise.resolve()
      .then(() => this.phases.close?.())
      .catch((error: unknown) => log.error('a plugin did not close cleanly', { plugin: this.label, error }));
    return this.closing;
  }
}
