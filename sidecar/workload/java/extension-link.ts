import { EventEmitter, once } from 'node:events';
import type { DataPlane } from '../../data-plane/data-plane.js';
import type { Exchange } from '../../proxy/exchange.js';
import { readBody } from '../../proxy/read-body.js';
import { text } from '../../telemetry/admin.js';
import type { Answer } from '../../telemetry/admin.js';
import type { Identity } from '../identity.js';
import { countCalls } from './count-calls.js';
import type { HookStates } from './hook-states.js';
import { LaneListing } from './lane-listing.js';
import { parseReport } from './report.js';

const MAX_REPORT_BYTES = 1 << 20;
/** The extension sends its next report when it has the answer, so this is also how old its counts can be. */
const HOLD_MS = 1000;

/** The sidecar's end of `POST /extension`: it takes a JVM's report, and answers with the lanes once they differ. */
export class ExtensionLink {
  private readonly listing: LaneListing;
  private readonly changes = new EventEmitter().setMaxListeners(0);

  constructor(
    private readonly plane: DataPlane,
    private readonly self: Identity,
    private readonly ownService: () => string,
    private readonly hooks: HookStates,
  ) {
    this.listing = new LaneListing(plane.catalog, self, ownService);
    plane.catalog.configuration.onChange(() => this.changes.emit('change'));
  }

  async answer(exchange: Exchange): Promise<Answer> {
    const report = parseReport((await readBody(exchange, MAX_REPORT_BYTES)).toString());
    // Until the store has been read, every lane would look as if it were off.
    if (!this.plane.started) return text(503, 'the sidecar is waiting for the store');
    this.hooks.hear(report.id, report.hooks);
    countCalls(this.plane, { ...this.self, service: this.ownService() }, this.listing.current, report.calls);

    const signal = AbortSignal.timeout(HOLD_MS);
    while (this.listing.current.revision === report.revision) {
      if (signal.aborted) return text(200, 'unchanged');
      await once(this.changes, 'change', { signal }).catch(() => undefined);
    }
    return text(200, this.listing.current.text);
  }
}
