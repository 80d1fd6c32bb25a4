import { createHash, createPrivateKey, X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { messageOf } from '../../../core/log.js';
import { memoised } from '../sources/objects.js';
import type { SecretData } from '../sources/objects.js';

/** PEM files. `digest` is the same for the same content. */
export interface KeyPair {
  cert: Buffer;
  key: Buffer;
  digest: string;
}

export interface Authority {
  ca: Buffer;
  crl: string[] | undefined;
  digest: string;
}

const digestOf = (...files: (Buffer | undefined)[]) =>
  files.reduce((hash, file) => hash.update(file ?? ''), createHash('sha256')).digest('base64');

export const authorityIn = (secret: SecretData) => secret.get('ca.crt') ?? secret.get('cacert');

/** A server's certificate, or what is wrong with the Secret. */
export const readKeyPair = memoised((secret: SecretData): KeyPair | string => {
  const cert = secret.get('tls.crt') ?? secret.get('cert');
  const key = secret.get('tls.key') ?? secret.get('key');
  if (!cert?.length || !key?.length) return 'must hold tls.crt and tls.key';
  try {
    createSecureContext({ cert, key });
    if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
      return "holds a key that is not the certificate's";
    }
    return { cert, key, digest: digestOf(cert, key) };
  } catch (error) {
    return `does not hold a certificate and its key in PEM: ${messageOf(error)}`;
  }
});

/** Who may sign client certificates, or what is wrong with the Secret. */
export const readAuthority = memoised((secret: SecretData): Authority | string => {
  const ca = authorityIn(secret);
  const lists = secret.get('ca.crl');
  if (!ca?.includes('-----BEGIN')) return 'must hold a certificate in PEM, in ca.crt or cacert';
  try {
    new X509Certificate(ca);
    // Node reads only the first list in a text, and each authority has one of its own.
    const crl =
      lists && (lists.toString().match(/-----BEGIN X509 CRL-----[^-]*-----END X509 CRL-----/g) ?? [lists.toString()]);
    if (crl) createSecureContext({ ca, crl });
    return { ca, crl, digest: digestOf(ca, lists) };
  } catch (error) {
    return `cannot be used: ${messageOf(error)}`;
  }
});
