import { formatAddress } from '../../address.js';
import { log, messageOf } from '../../log.js';
import type { NacosOptions } from './nacos-url.js';
import { lifetime, pause } from './session.js';
import type { Session } from './session.js';

const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 2000;
/** A session that ends sooner than this does not reset the wait, so a server that drops every client is not hammered. */
const STABLE_MS = 5000;
/** During one outage the cause may change with every attempt. */
const WARN_EVERY_MS = 30_000;

/** Keeps a session with one of the servers, from first use until `close`. */
export class Link {
  private latest: Session | undefined;
  private life = lifetime();
  private readonly closing = lifetime();
  private readonly followers: ((session: Session) => void)[] = [];
  private waiting: { resolve(session: Session): void; reject(error: unknown): void }[] = [];
  private running: Promise<void> | undefined;

  constructor(private readonly options: NacosOptions) {}

  get session(): Session | undefined {
    return this.latest?.signal.aborted ? undefined : this.latest;
  }

  /** The session. Without one, it waits for each server to be tried, and rejects with why none would do. */
  async connect(): Promise<Session> {
    this.closing.signal.throwIfAborted();
    this.running ??= this.run();
    return this.session ?? new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  /** Calls `follower` with the present session, and with each later one. */
  follow(follower: (session: Session) => void): void {
    this.followers.push(follower);
    this.running ??= this.run();
    if (this.session) follower(this.session);
  }

  async close(): Promise<void> {
    const cause = new Error('the store is closed');
    this.closing.abort(cause);
    this.life.abort(cause);
    await this.running;
    for (const waiter of this.waiting.splice(0)) waiter.reject(cause);
  }

  private async run(): Promise<void> {
    const { name: store, servers } = this.options;
    const closed = () => this.closing.signal.aborted;
    // Clients spread over the servers.
    let turn = Math.floor(Math.random() * servers.length);
    let warnedAt: number | undefined;
    for (let wait = FIRST_RETRY_MS; !closed(); wait = Math.min(2 * wait, LAST_RETRY_MS)) {
      const failures: string[] = [];
      while (!this.session && !closed() && failures.length < servers.length) {
        const server = servers[turn++ % servers.length]!;
        const life = lifetime();
        this.life = life;
        try {
          const { openSession } = await (this.options.protocol === 'grpc'
            ? import('./grpc-session.js')
            : import('./http-session.js'));
          life.signal.throwIfAborted();
          const session = await openSession(this.options, server, life);
          life.signal.throwIfAborted();
          this.latest = session;
          log[warnedAt ? 'info' : 'debug']('connected to the store', { store, server: formatAddress(server) });
        } catch (error) {
          life.abort(error);
          failures.push(messageOf(error));
        }
      }

      const { session } = this;
      let cause = failures.sort().join('; ');
      if (session) {
        const since = Date.now();
        warnedAt = undefined;
        for (const follower of [...this.followers]) follower(session);
        for (const waiter of this.waiting.splice(0)) waiter.resolve(session);
        if (!session.signal.aborted) await new Promise((lost) => session.signal.addEventListener('abort', lost));
        if (Date.now() - since > STABLE_MS) wait = FIRST_RETRY_MS;
        cause = messageOf(session.signal.reason);
      } else {
        for (const waiter of this.waiting.splice(0)) waiter.reject(new Error(cause));
      }
      // A command that only reads or writes reports the failure itself.
      if (Date.now() - (warnedAt ?? 0) > WARN_EVERY_MS && this.followers.length > 0 && !closed()) {
        warnedAt = Date.now();
        log.warn('the store is away; routing on what is known', { store, error: cause });
      }

      await pause(wait * (0.5 + Math.random() / 2), this.closing.signal);
    }
  }
}

/** Runs `step` over and over while the session lasts. It resolves to the time to rest; a failure is logged once. */
export async function repeat(session: Session, task: string, step: () => Promise<number>): Promise<void> {
  let complaint = '';
  let rest: number;
  do {
    try {
      rest = await step();
      complaint = '';
    } catch (error) {
      rest = LAST_RETRY_MS;
      // Calls fail just before a lost connection is noticed, and that has its own message.
      if (!(await pause(FIRST_RETRY_MS, session.signal))) return;
      if (messageOf(error) !== complaint) log.warn(`cannot ${task}; trying again`, { error });
      complaint = messageOf(error);
    }
  } while (await pause(rest, session.signal));
}
