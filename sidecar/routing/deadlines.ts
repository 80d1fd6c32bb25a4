import type { Headers } from '../proxy/headers.js';
import type { BodySink, Source } from '../proxy/message.js';
import { RequestBody } from '../proxy/request-body.js';

/** Limits on one attempt, in milliseconds. Time spent waiting for the client never counts towards `readMs` or `sendMs`. */
export interface AttemptLimits {
  /** From the end of the request to the first part of the response, and between its parts. */
  readMs?: number;
  /** For the upstream to take more of the request's body. */
  sendMs?: number;
  /** From the start of the attempt to the start of the response. */
  headMs?: number;
}

/** The clocks of one attempt. It stands between the attempt and the request's body, and the response's source. */
export class Deadlines implements Source {
  /** What the attempt sends in place of the request's own body. */
  readonly body: RequestBody | undefined;
  private readonly timers: { [Name in keyof AttemptLimits]?: NodeJS.Timeout } = {};
  private source: Source | undefined = undefined;
  private stopped = false;

  constructor(
    private readonly limits: AttemptLimits,
    body: RequestBody | undefined,
    private readonly expire: (message: string) => void,
  ) {
    this.body = body && new WatchedBody(body, this);
    this.restart('headMs');
    if (!body) this.restart('readMs');
  }

  /** The response has begun. Gives the source that its sink should resume. */
  started(source: Source): Source {
    this.source = source;
    this.pause('headMs');
    this.restart('readMs');
    return this;
  }

  received(flowing: boolean): void {
    if (flowing) this.restart('readMs');
    else this.pause('readMs');
  }

  resume(): void {
    this.restart('readMs');
    this.source?.resume();
  }

  sent(state: 'flowing' | 'blocked' | 'all'): void {
    if (state === 'blocked') this.restart('sendMs');
    else this.pause('sendMs');
    if (state === 'all' && !this.source) this.restart('readMs');
  }

  stop(): void {
    this.stopped = true;
    for (const timer of Object.values(this.timers)) clearTimeout(timer);
  }

  private restart(name: keyof AttemptLimits): void {
    const ms = this.limits[name];
    if (ms === undefined || this.stopped) return;
    const what = name === 'sendMs' ? 'took no more of the request' : 'sent nothing';
    this.timers[name] =
      this.timers[name]?.refresh() ?? setTimeout(this.expire, ms, `the upstream ${what} for ${ms} ms`);
  }

  private pause(name: keyof AttemptLimits): void {
    clearTimeout(this.timers[name]);
    this.timers[name] = undefined;
  }
}

/** Shows how fast an upstream takes a body. */
class WatchedBody extends RequestBody {
  private relay: BodySink | undefined = undefined;

  constructor(
    private readonly inner: RequestBody,
    private readonly deadlines: Deadlines,
  ) {
    super();
  }

  override pipe(sink: BodySink): void {
    const { deadlines } = this;
    this.relay = {
      write(chunk, giveBack) {
        const flowing = sink.write(chunk, giveBack);
        deadlines.sent(flowing ? 'flowing' : 'blocked');
        return flowing;
      },
      end(trailers?: Headers) {
        deadlines.sent('all');
        sink.end(trailers);
      },
      abort: () => sink.abort(),
    };
    this.inner.pipe(this.relay);
  }

  override unpipe(): void {
    if (this.relay) this.inner.unpipe(this.relay);
  }

  override resume(): void {
    this.deadlines.sent('flowing');
    this.inner.resume();
  }
}
