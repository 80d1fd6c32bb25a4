import { BoundedMap } from '../../../core/bounded-map.js';
import { DUBBO_PROVIDER_HOOK, SERVING_HOOKS } from '../../../core/lanes/java-hooks.js';

const MAX_JVMS = 16;
/** Longer than a pause for garbage collection. */
const FORGET_MS = 10_000;

/** Which hooks of the Java extension took, in the JVMs that have reported lately. */
export class HookStates {
  /** Whether something listens on Dubbo's usual port. That needs the hook, even if no JVM says so. */
  dubboPortIsOpen = false;

  private readonly jvms = new BoundedMap<string, { hooks: Record<string, boolean>; at: number }>(MAX_JVMS);

  constructor(private readonly now: () => number = () => performance.now()) {}

  hear(jvm: string, hooks: Record<string, boolean>): void {
    this.jvms.delete(jvm);
    this.jvms.set(jvm, { hooks, at: this.now() });
  }

  /** A hook took only if it did in every JVM that needs it. */
  get all(): Map<string, boolean> {
    const all = new Map<string, boolean>();
    for (const [, { hooks, at }] of this.jvms) {
      if (this.now() - at > FORGET_MS) continue;
      for (const [hook, took] of Object.entries(hooks)) all.set(hook, took && (all.get(hook) ?? true));
    }
    if (this.dubboPortIsOpen && !all.has(DUBBO_PROVIDER_HOOK)) all.set(DUBBO_PROVIDER_HOOK, false);
    return all;
  }

  /** Whether the application takes work in some other way than HTTP. */
  get serves(): boolean {
    return [...this.all.keys()].some((hook) => SERVING_HOOKS.has(hook));
  }
}
