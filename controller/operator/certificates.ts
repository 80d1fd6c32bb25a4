import { createPrivateKey, X509Certificate } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasStatus } from '../../core/kubernetes/api.js';
import type { KubernetesApi } from '../../core/kubernetes/api.js';
import { apiPath } from '../../core/kubernetes/objects.js';
import type { KubernetesObject } from '../../core/kubernetes/objects.js';
import { Reconciler } from '../../core/kubernetes/reconciler.js';
import { WatchCache } from '../../core/kubernetes/watch-cache.js';
import { log } from '../../core/log.js';
import { UserError } from '../../core/user-error.js';
import type { KeyPair } from './self-signed.js';

interface Secret extends KubernetesObject {
  data?: Record<string, string>;
}

interface WebhookConfiguration extends KubernetesObject {
  webhooks?: { clientConfig: { caBundle?: string } }[];
}

export interface CertificateOptions {
  namespace: string;
  /** Of the webhooks' Service, the Secret, and both webhook configurations. */
  name: string;
  /** Someone else, such as cert-manager, writes the Secret and the `caBundle`s. */
  external: boolean;
  /** Called with the first certificate, and with each that replaces it. */
  serve(pair: KeyPair): void;
}

const DAY_MS = 86_400_000;
const LIFETIME_MS = 365 * DAY_MS;
const RENEW_BEFORE_MS = 120 * DAY_MS;
/** Every API server has to hear of a new `caBundle` before the certificate that needs it is shown. */
const TRUST_DELAY_MS = 3000;
const MAX_TRUSTED = 4;
const CONFIGURATIONS = ['mutatingwebhookconfigurations', 'validatingwebhookconfigurations'];

const encode = (text: string) => Buffer.from(text).toString('base64');
const field = (secret: Secret | undefined, key: string) => Buffer.from(secret?.data?.[key] ?? '', 'base64').toString();
const pairIn = (secret: Secret | undefined) => ({ cert: field(secret, 'tls.crt'), key: field(secret, 'tls.key') });
const configurationPath = (plural: string, name?: string) =>
  apiPath('admissionregistration.k8s.io/v1', plural, { name });

/** Negative for what has expired, or is no certificate. */
function remainingMs(cert: string): number {
  try {
    return Date.parse(new X509Certificate(cert).validTo) - Date.now();
  } catch {
    return -1;
  }
}

function serves({ cert, key }: KeyPair, hostname: string): boolean {
  try {
    const certificate = new X509Certificate(cert);
    return certificate.checkHost(hostname) !== undefined && certificate.checkPrivateKey(createPrivateKey(key));
  } catch {
    return false;
  }
}

/**
 * Keeps the webhooks' certificate in a Secret and trusted by the API server. Every replica runs this, leader or not:
 * each write names the version that it replaces, so of two that race one wins and the other adopts its work.
 */
export class Certificates {
  private served: KeyPair | undefined;
  private readonly hostname: string;

  constructor(
    private readonly api: KubernetesApi,
    private readonly options: CertificateOptions,
    signal: AbortSignal,
  ) {
    const { namespace, name, external } = options;
    this.hostname = `${name}.${namespace}.svc`;
    const { poke } = new Reconciler("update the webhooks' certificate", () => this.reconcile(), signal, 600_000);
    const configurations = external ? [] : CONFIGURATIONS.map((plural) => configurationPath(plural));
    for (const path of [apiPath('v1', 'secrets', { namespace }), ...configurations]) {
      const cache = new WatchCache(api, path, { fieldSelector: `metadata.name=${name}`, onChange: poke });
      signal.addEventListener('abort', () => cache.stop());
    }
  }

  get ready(): boolean {
    return this.served !== undefined;
  }

  private async reconcile(): Promise<void> {
    const { namespace, name, external } = this.options;
    const pair = pairIn(await (external ? this.readSecret() : this.maintain()));
    if (pair.cert === this.served?.cert) return;
    if (!serves(pair, this.hostname)) {
      throw new UserError(`the Secret ${namespace}/${name} has no tls.crt and tls.key for ${this.hostname}`);
    }
    if (this.served) await sleep(TRUST_DELAY_MS);
    this.options.serve(pair);
    this.served = pair;
    log.info('serving a certificate', { expires: new X509Certificate(pair.cert).validTo });
  }

  private readSecret(): Promise<Secret | undefined> {
    return this.api.find<Secret>(apiPath('v1', 'secrets', this.options));
  }

  private async maintain(): Promise<Secret> {
    for (;;) {
      try {
        // Read before the Secret, so that a bundle from a stale Secret can never replace a newer one.
        const paths = CONFIGURATIONS.map((plural) => configurationPath(plural, this.options.name));
        const configurations = await Promise.all(paths.map((path) => this.api.find<WebhookConfiguration>(path)));
        const secret = await this.renewed(await this.readSecret());
        for (const [index, configuration] of configurations.entries()) {
          if (configuration) await this.trust(paths[index]!, configuration, secret.data!['ca.crt']!);
        }
        return secret;
      } catch (error) {
        if (!hasStatus(error, 409)) throw error;
      }
    }
  }

  private async renewed(secret: Secret | undefined): Promise<Secret> {
    const old = pairIn(secret);
    const bundle = field(secret, 'ca.crt');
    const sound = serves(old, this.hostname) && bundle.includes(old.cert);
    if (secret && sound && remainingMs(old.cert) > RENEW_BEFORE_MS) return secret;

    const { cert, key } = await (await import('./self-signed.js')).selfSigned(this.hostname, LIFETIME_MS);
    // Replicas go on showing the old certificate for a moment, so it stays trusted.
    const before = `${this.served?.cert ?? ''}${old.cert}${bundle}`.match(/-----BEGIN[^]+?END CERTIFICATE-----\n/g);
    const trusted = [...new Set([cert, ...(before ?? [])])].filter((each) => remainingMs(each) > 0);
    const data = {
      'tls.crt': encode(cert),
      'tls.key': encode(key),
      'ca.crt': encode(trusted.slice(0, MAX_TRUSTED).join('')),
    };
    const { namespace, name } = this.options;
    return secret
      ? this.api.replace(apiPath('v1', 'secrets', { namespace, name }), { ...secret, data })
      : this.api.create(apiPath('v1', 'secrets', { namespace }), { metadata: { namespace, name }, data });
  }

  private async trust(path: string, { metadata, webhooks = [] }: WebhookConfiguration, bundle: string): Promise<void> {
    if (webhooks.every(({ clientConfig }) => clientConfig.caBundle === bundle)) return;
    await this.api.patch(path, [
      { op: 'replace', path: '/metadata/resourceVersion', value: metadata.resourceVersion },
      ...webhooks.map((_, index) => ({ op: 'add', path: `/webhooks/${index}/clientConfig/caBundle`, value: bundle })),
    ]);
  }
}
