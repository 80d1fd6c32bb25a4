import type { DocumentName, Documents, Instance, StoreListener } from '../../core/store/store.js';
import type { EarlierVersion } from '../../core/store/undo.js';
import type { Catalog } from '../routing/catalog.js';

/**
 * Passes the store's news on to the catalog, and notes the documents that cannot be read. A proxy that has read one
 * before goes on with what it read. A proxy that never has must not take it for empty.
 */
export class DocumentHealth implements StoreListener {
  private readonly problems = new Map<DocumentName, string>();
  private readonly read = new Set<DocumentName>();
  private onRead: (() => void) | undefined;

  constructor(private readonly catalog: Catalog) {}

  instances(namespace: string, service: string, instances: Instance[]): void {
    this.catalog.instances(namespace, service, instances);
  }

  document<Name extends DocumentName>(name: Name, items: Documents[Name]): void {
    this.catalog.document(name, items);
    this.problems.delete(name);
    this.read.add(name);
    this.onRead?.();
  }

  earlier<Name extends DocumentName>(name: Name, versions: () => EarlierVersion<Documents[Name]>[]): void {
    this.catalog.configuration.setEarlier({ [name]: versions });
  }

  unreadable(name: DocumentName, problem: string): void {
    this.problems.set(name, problem);
    if (name === 'rollouts' && !this.read.has(name)) this.catalog.configuration.rolloutsAreUnknown();
  }

  get unreadableCount(): number {
    return this.problems.size;
  }

  /** The problem with a document that this proxy has never been able to read, if there is one. */
  neverRead(): string | undefined {
    for (const [name, problem] of this.problems) {
      if (!this.read.has(name)) return problem;
    }
    return undefined;
  }

  /**
   * Without `resources`, requests would skip their plugins. Without `services`, a call to a Kubernetes Service would
   * leave the mesh and reach any tag. Without `rollouts` it is enough to keep the lanes that have one off.
   */
  async enoughToRoute(): Promise<void> {
    const lacks = (name: DocumentName) => this.problems.has(name) && !this.read.has(name);
    while (lacks('resources') || lacks('services')) {
      await new Promise<void>((resolve) => {
        this.onRead = resolve;
      });
    }
  }
}
