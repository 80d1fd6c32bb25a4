import { objectKey } from '../../../core/kubernetes/objects.js';
import { byHost } from '../matching/hosts.js';
import type { ObjectName, Objects } from '../sources/objects.js';
import { readKeyPair } from './secrets.js';
import type { KeyPair } from './secrets.js';

/** For each host, the Secrets to try in turn. A host with an empty list gets the default certificate. */
export type CertificateSecrets = ReadonlyMap<string, readonly ObjectName[]>;

/** Which Secret holds the certificate for each host. */
export class Certificates {
  private secrets: CertificateSecrets = new Map();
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

  update(secrets: CertificateSecrets): void {
    this.secrets = secrets;
    this.noteGood();
  }

  /** Whether the host is listed for TLS, with or without a Secret. */
  readonly lists = (host: string): boolean => host !== '' && byHost(this.secrets, host) !== undefined;

  /** `host` is empty for a client that names none, such as one that calls an IP address. */
  find(host: string): KeyPair | undefined {
    const { secrets } = this;
    const wildcard = `*${host.slice(host.indexOf('.'))}`;
    const own = this.first(host ? secrets.get(host) : []) ?? this.first(secrets.get(wildcard));
    const found = own ?? this.first(this.fallback && [this.fallback]) ?? this.first(secrets.get(''));
    return found ?? (host === '' ? this.first([...secrets.values()].flat()) : undefined);
  }

  /** Reads every Secret into `lastGood` now, because it may have been broken by the next handshake. */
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
