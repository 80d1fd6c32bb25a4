import type { RolloutState } from '../core/lanes/rollout-state.js';
import { serviceKey } from '../core/lanes/tag.js';
import type { DocumentName, Documents, Instance, StoreListener } from '../core/store/store.js';

/** The instances and rollouts in the store, and word of every change there. */
export class StorePicture implements StoreListener {
  /** False until the store has been read once. */
  complete = false;
  rollouts: readonly RolloutState[] = [];
  private readonly services = new Map<string, Instance[]>();
  private readonly observers = new Set<() => void>();

  /** Calls `observer` when instances or documents change, until `signal` aborts. */
  observe(observer: () => void, signal: AbortSignal): void {
    this.observers.add(observer);
    signal.addEventListener('abort', () => this.observers.delete(observer));
  }

  instancesOf(namespace: string, service: string): readonly Instance[] {
    return this.services.get(serviceKey(namespace, service)) ?? [];
  }

  instances(namespace: string, service: string, instances: Instance[]): void {
    if (instances.length > 0) this.services.set(serviceKey(namespace, service), instances);
    else this.services.delete(serviceKey(namespace, service));
    this.changed();
  }

  document<Name extends DocumentName>(name: Name, items: Documents[Name]): void {
    if (name === 'rollouts') this.rollouts = items as RolloutState[];
    this.changed();
  }

  markComplete(): void {
    this.complete = true;
    this.changed();
  }

  private changed(): void {
    for (const observer of this.observers) observer();
  }
}
