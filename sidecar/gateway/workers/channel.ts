import { messageOf } from '../../../core/log.js';

/** Messages by name, each declared as a function from its arguments to its answer. */
type Messages<Declared> = Record<keyof Declared, (...args: never[]) => unknown>;

type Answerer<Message extends (...args: never[]) => unknown> = (
  ...args: Parameters<Message>
) => ReturnType<Message> | Promise<ReturnType<Message>>;

interface Question {
  id: number;
  name: PropertyKey;
  args: unknown[];
}

interface Reply {
  id: number;
  answer?: unknown;
  error?: string;
}

interface Port {
  send(packet: Question | Reply, sent: (error: Error | null) => void): unknown;
  on(event: 'message', listener: (packet: Question | Reply) => void): unknown;
}

/** Questions and answers between two processes. This end asks the `Outgoing` messages and answers the `Incoming`. */
export class Channel<Outgoing extends Messages<Outgoing>, Incoming extends Messages<Incoming>> {
  private readonly answerers = new Map<PropertyKey, (...args: never) => unknown>();
  private readonly waiting = new Map<number, { resolve: (answer: never) => void; reject: (error: Error) => void }>();
  private nextId = 0;

  constructor(private readonly port: Port) {
    port.on('message', (packet) => {
      if ('name' in packet) void this.respond(packet);
      else this.settle(packet);
    });
  }

  ask<Name extends keyof Outgoing>(
    name: Name,
    ...args: Parameters<Outgoing[Name]>
  ): Promise<ReturnType<Outgoing[Name]>> {
    const id = this.nextId++;
    return new Promise((resolve, reject) => {
      this.waiting.set(id, { resolve, reject });
      this.port.send({ id, name, args }, (error) => {
        if (error && this.waiting.delete(id)) reject(error);
      });
    });
  }

  /** Like `ask`, for a caller that needs neither the answer nor to know that there was none. */
  tell<Name extends keyof Outgoing>(name: Name, ...args: Parameters<Outgoing[Name]>): void {
    this.ask(name, ...args).catch(() => undefined);
  }

  answer<Name extends keyof Incoming>(name: Name, answerer: Answerer<Incoming[Name]>): void {
    this.answerers.set(name, answerer);
  }

  /** Call it when the other process has ended. */
  close(): void {
    for (const { reject } of this.waiting.values()) reject(new Error('the other process ended'));
    this.waiting.clear();
  }

  private settle({ id, answer, error }: Reply): void {
    const waiter = this.waiting.get(id);
    this.waiting.delete(id);
    if (error === undefined) waiter?.resolve(answer as never);
    else waiter?.reject(new Error(error));
  }

  private async respond({ id, name, args }: Question): Promise<void> {
    let reply: Reply;
    try {
      const answerer = this.answerers.get(name);
      if (!answerer) throw new Error(`this process does not answer ${String(name)} yet`);
      reply = { id, answer: await answerer(...(args as never)) };
    } catch (error) {
      reply = { id, error: messageOf(error) };
    }
    this.port.send(reply, () => undefined);
  }
}
