import type { Http2Session } from 'node:http2';
import { types } from 'node:util';

interface Tables {
  streams: Map<unknown, unknown>;
  pendingStreams: Set<unknown>;
}

const RENEW_AFTER_STREAMS = 8;

function tablesOf(session: Http2Session): Tables | undefined {
  const key = Object.getOwnPropertySymbols(session).find(({ description }) => description === 'state');
  const state = key && (session as unknown as Record<symbol, Partial<Tables> | undefined>)[key];
  return types.isMap(state?.streams) && types.isSet(state.pendingStreams) ? (state as Tables) : undefined;
}

/**
 * Node keeps a session's streams in a Map. When V8 rebuilds a Map's table, the old one keeps its entries and points to the
 * new, so once a table has reached the old generation, every later stream follows it there. Copying the Map now and then
 * breaks that chain. It is not public: where Node keeps its streams otherwise, nothing is done, and calls cost more.
 */
export class StreamTables {
  private readonly tables: Tables | undefined;
  private opened = 0;

  constructor(session: Http2Session) {
    this.tables = tablesOf(session);
  }

  noteStream(): void {
    const { tables } = this;
    // Copying costs more with more open streams, so a busy session's table is copied less often.
    if (!tables || ++this.opened < Math.max(RENEW_AFTER_STREAMS, tables.streams.size)) return;
    this.opened = 0;
    tables.streams = new Map(tables.streams);
    tables.pendingStreams = new Set(tables.pendingStreams);
  }
}
