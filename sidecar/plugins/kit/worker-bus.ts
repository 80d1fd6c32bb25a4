// This file imports nothing, so a gateway can join its workers without loading any plugin.

/** Resolves to whether the message had an effect. */
export type Subscriber = (message: string) => Promise<boolean>;

/** The messages of a topic, each once and in no order. Past a limit, the bus knows only that there were too many. */
export type History = string[] | 'overflowed';

/**
 * Carries a plugin's messages to every worker process of one gateway replica, the sender included. A sidecar, or a
 * gateway without `--workers`, is its own only worker. The bus remembers every topic, so a client must not choose one.
 */
export interface WorkerBus {
  /** Gives the function that ends the subscription. */
  subscribe(topic: string, subscriber: Subscriber): () => void;
  /** Resolves, once the subscribers of all workers are done, to whether the message had an effect on any. */
  publish(topic: string, message: string): Promise<boolean>;
  /**
   * What this worker may have missed, for one that takes over the files of a worker that died. Subscribe first, so
   * that no message falls between the history and the subscription.
   */
  history(topic: string): Promise<History>;
}

/** The bus of a process that has no other workers. */
export class LocalBus implements WorkerBus {
  private readonly subscriptions = new Set<{ topic: string; subscriber: Subscriber }>();

  subscribe(topic: string, subscriber: Subscriber): () => void {
    const subscription = { topic, subscriber };
    this.subscriptions.add(subscription);
    return () => this.subscriptions.delete(subscription);
  }

  async publish(topic: string, message: string): Promise<boolean> {
    const subscribed = [...this.subscriptions].filter((subscription) => subscription.topic === topic);
    const effects = await Promise.all(subscribed.map(({ subscriber }) => subscriber(message)));
    return effects.includes(true);
  }

  history(): Promise<History> {
    return Promise.resolve([]);
  }
}
