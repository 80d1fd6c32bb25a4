import { messageOf } from '../../../core/log.js';

type Message = { id: number; topic: string; value: unknown } | { id: number; answer?: unknown; error?: string };

interface Port {
  send(message: Message, sent: (error: Error | null) => void): unknown;
  on(event: 'message', listener: (message: Message) => void): unknown;
}

/** Questions and answers between two processes. */
export class Channel {
  private readonly answerers = new Map<string, (value: never) => unknown>();
  private readonly waiting = new Map<number, { resolve: (answer: never) => void; reject: (error: Error) => void }>();
  private asked = 0;

  constructor(private readonly port: Port) {
    port.on('message', (message) => {
      if ('topic' in message) {
        void this.respond(message.id, message.topic, message.value);
        return;
      }
      const waiter = this.waiting.get(message.id);
      this.waiting.delete(message.id);
      if (message.error === undefined) waiter?.resolve(message.answer as never);
      else waiter?.reject(new Error(message.error));
    });
  }

  /** Values and answers travel as JSON. */
  ask<Answer>(topic: string, value?: unknown): Promise<Answer> {
    const id = this.asked++;
    return new Promise<Answer>((resolve, reject) => {
      this.waiting.set(id, { resolve, reject });
      this.port.send({ id, topic, value }, (error) => {
        if (error && this.waiting.delete(id)) reject(error);
      });
    });
  }

  answer(topic: string, answerer: (value: never) => unknown): void {
    this.answerers.set(topic, answerer);
  }

  /** The other process has ended. */
  close(): void {
    for (const { reject } of this.waiting.values()) reject(new Error('the other process ended'));
    this.waiting.clear();
  }

  private async respond(id: number, topic: string, value: unknown): Promise<void> {
    let message: Message;
    try {
      message = { id, answer: await this.answerers.get(topic)?.(value as never) };
    } catch (error) {
      message = { id, error: messageOf(error) };
    }
    this.port.send(message, () => undefined);
  }
}
