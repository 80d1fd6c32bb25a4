import type { DocumentName, Documents, Instance } from '../../core/store/store.js';
import { Picture } from '../release/metrics/picture.js';

/** A picture of the store, and word of every change there. */
export class StorePicture extends Picture {
  private readonly observers = new Set<() => void>();

  /** Calls `observer` when instances or documents change, until `signal` aborts. */
  observe(observer: () => void, signal: AbortSignal): void {
    this.observers.add(observer);
    signal.addEventListener('abort', () => this.observers.delete(observer));
  }

  override instances(namespace: string, service: string, instances: Instance[]): void {
    super.instances(namespace, service, instances);
    this.changed();
  }

  override document<Name extends DocumentName>(name: Name, items: Documents[Name]): void {
    super.document(name, items);
    this.changed();
  }

  override markComplete(): void {
    super.markComplete();
    this.changed();
  }

  private changed(): void {
    for (const observer of this.observers) observer();
  }
}
