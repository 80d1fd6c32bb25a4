import { objectKey } from '../../../core/kubernetes/objects.js';
import type { ObjectName } from '../ingress/annotations/values.js';
import type { Ingress } from '../ingress/read-ingress.js';
import { byHost } from '../matching/path-table.js';
import type { Objects } from '../sources/objects.js';
import { readKeyPair } from './secrets.js';
import type { KeyPair } from './secrets.js';

/** Which Secret holds the certificate for each host. */
export class Certificates {
  /** Oldest Ingress first. A host that is listed with no Secret has an empty list. */
  private secrets = new Map<string, ObjectName[]>();
  private readonly lastGood = new Map<string, KeyPair>();

  constructor(
    private readonly objects: Objects,
    private readonly fallback: ObjectName | undefined,
  ) {
    objects.onChange((kinds) => {
      if (!kinds.has('Secret')) return;
      for (const key of this.lastGood.keys()) if (!objects.get('Secret', key)) this.lastGood.delete(key);
      this.noteGood();
    });
  }

  /** `aliases` gives the host that each alias stands for. */
  update(ingresses: readonly Ingress[], aliases: ReadonlyMap<string, string>): void {
    const secrets = new Map<string, ObjectName[]>();
    for (const { namespace, tls, hosts: own } of ingresses) {
      for (const { hosts, secretName: name } of tls) {
        for (const host of hosts.length > 0 ? hosts : own.length > 0 ? own : ['']) {
          const names = secrets.get(host) ?? [];
          secrets.set(host, names);
          if (name) names.push({ namespace, name });
        }
      }
    }
    for (const [alias, host] of aliases) {
      const names = byHost(secrets, host);
      if (names && !byHost(secrets, alias)) secrets.set(alias, names);
    }
    this.secrets = secrets;
    this.noteGood();
  }

  /** Whether an Ingress lists the host under `tls`. */
  readonly lists = (host: string): boolean => host !== '' && byHost(this.secrets, host) !== undefined;

  /** `host` is empty for a client that names none, such as one that calls an IP address. */
  find(host: string): KeyPair | undefined {
    const { secrets } = this;
    const wildcard = `*${host.slice(host.indexOf('.'))}`;
    const own = this.first(host ? secrets.get(host) : []) ?? this.first(secrets.get(wildcard));
    const found = own ?? this.first(this.fallback && [this.fallback]) ?? this.first(secrets.get(''));
    return found ?? (host === '' ? this.first([...secrets.values()].flat()) : undefined);
  }

  /** Now, and not at the next handshake, by when the Secret may have been broken. */
  private noteGood(): void {
    for (const names of [...this.secrets.values(), this.fallback && [this.fallback]]) this.first(names);
  }

  private first(names: readonly ObjectName[] = []): KeyPair | undefined {
    for (const name of names) {
      const secret = this.objects.secret(name.namespace, name.name);
      const read = secret && readKeyPair(secret);
      if (typeof read === 'object') this.lastGood.set(objectKey(name), read);
      // A renewal that went wrong should not take the host down while the old certificate is still good.
      const pair = this.lastGood.get(objectKey(name));
      if (pair) return pair;
    }
    return undefined;
  }
}
