import { createHash } from 'node:crypto';
import { BoundedMap } from '../bounded-map.js';
import { log } from '../log.js';
import { hasStatus } from './api.js';
import type { KubernetesApi } from './api.js';
import { apiPath } from './objects.js';
import type { KubernetesObject } from './objects.js';

/** Kubernetes forgets an event after an hour, so a lasting problem is told again before then. */
const REPEAT_AFTER_MS = 30 * 60_000;
const MAX_REMEMBERED = 10_000;
const MAX_MESSAGE_LENGTH = 1000;

/**
 * Writes the events that `kubectl describe` shows. Call it as often as a problem is seen: the same event on the same
 * object is one Event, also across replicas and restarts. Needs `create` and `patch` on events. It never rejects.
 */
export class EventRecorder {
  private readonly sentAt = new BoundedMap<string, number>(MAX_REMEMBERED);

  /** `component` is shown as the event's source. */
  constructor(
    private readonly api: Pick<KubernetesApi, 'create' | 'patch'>,
    private readonly component: string,
  ) {}

  /** `reason` is one CamelCase word. */
  async record(object: KubernetesObject, type: 'Normal' | 'Warning', reason: string, message: string): Promise<void> {
    const { apiVersion, kind, metadata } = object;
    const { namespace = 'default', uid } = metadata;
    const identity = JSON.stringify([kind, namespace, metadata.name, uid, reason, message]);
    const digest = createHash('sha256').update(identity).digest('hex').slice(0, 16);
    if (Date.now() - (this.sentAt.get(digest) ?? -Infinity) < REPEAT_AFTER_MS) return;
    this.sentAt.delete(digest);
    this.sentAt.set(digest, Date.now());

    const name = `${metadata.name.slice(0, 200).replace(/[.-]+$/, '')}.${digest}`;
    const now = new Date().toISOString();
    try {
      await this.api
        .create(apiPath('v1', 'events', { namespace }), {
          metadata: { name, namespace },
          involvedObject: { apiVersion, kind, name: metadata.name, namespace: metadata.namespace, uid },
          type,
          reason,
          message: message.slice(0, MAX_MESSAGE_LENGTH),
          source: { component: this.component },
          count: 1,
          firstTimestamp: now,
          lastTimestamp: now,
        })
        .catch((error: unknown) => {
          if (!hasStatus(error, 409)) throw error;
          return this.api.patch(apiPath('v1', 'events', { namespace, name }), { lastTimestamp: now });
        });
    } catch (error) {
      // A refusal would only be repeated.
      if (!hasStatus(error, 403, 422)) this.sentAt.delete(digest);
      log.warn('cannot record a Kubernetes event', { kind, namespace, name: metadata.name, reason, error });
    }
  }
}
