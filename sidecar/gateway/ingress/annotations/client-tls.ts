import { createSecureContext } from 'node:tls';
import type { SecureVersion } from 'node:tls';
import type { HandshakeOptions } from '../../tls/handshakes.js';
import { defineFamily, key } from './family.js';
import { flag, listOf, secretName, oneOf, refuse } from './values.js';
import type { ValueType } from './values.js';

const version = oneOf('TLSv1.0', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3');
const forNode = (name: string) => name.replace('.0', '') as SecureVersion;

const cipher: ValueType<string> = {
  name: 'OpenSSL cipher name',
  parse(given) {
    try {
      // OpenSSL passes over a name that it does not know, unless nothing else is in the list.
      createSecureContext({ ciphers: /^[!+@-]/.test(given) ? `ALL:${given}` : given });
      return given;
    } catch {
      return refuse(given, 'a cipher that OpenSSL knows, such as ECDHE-RSA-AES128-GCM-SHA256');
    }
  },
};
const ciphers = listOf(cipher, /[\s,:]+/);

export const handshake = defineFamily({
  title: 'TLS versions and ciphers',
  scope: 'host',
  guards: true,
  keys: {
    'tls-min-protocol-version': key(version, 'The oldest version that a client may use.', 'TLSv1.2'),
    'tls-max-protocol-version': key(version, 'The newest.', 'TLSv1.3'),
    'ssl-cipher': key(ciphers, "The ciphers for TLS 1.2 and older. By default they are Node's."),
    'ssl-ciphers': key(ciphers, 'The same, as ingress-nginx spells it.'),
  },
  read(values, reading): HandshakeOptions {
    const { 'tls-min-protocol-version': min, 'tls-max-protocol-version': max } = values;
    if (min > max) {
      return reading.refuse('tls-max-protocol-version', `is below tls-min-protocol-version, which is ${min}`);
    }
    return {
      minVersion: forNode(min),
      maxVersion: forNode(max),
      ciphers: (values['ssl-cipher'] ?? values['ssl-ciphers'])?.join(':'),
    };
  },
});

export const clientCertificate = defineFamily({
  title: 'Client certificates',
  scope: 'host',
  guards: true,
  notes: `A request without a good certificate gets 403, also over plain HTTP. One on a connection that was made for another host gets 421.
The backend gets \`ssl-client-verify\`, \`ssl-client-subject-dn\` and \`ssl-client-issuer-dn\`.`,
  keys: {
    'auth-tls-secret': key(
      secretName,
      'A Secret with the authority that signs clients, in `ca.crt` or `cacert`, and any `ca.crl`.',
    ),
    'auth-tls-verify-client': key(
      oneOf('on', 'optional', 'off'),
      '`optional` also lets in a client that shows no certificate.',
      'on',
    ),
    'auth-tls-pass-certificate-to-upstream': key(
      flag,
      'Sends the certificate too, percent-encoded, in `ssl-client-cert`.',
      'false',
    ),
  },
  read(values, reading) {
    const { 'auth-tls-secret': secret, 'auth-tls-verify-client': verify } = values;
    if (verify === 'off') return undefined;
    if (!secret) return reading.refuse('auth-tls-secret', 'is needed for client certificates to be checked');
    return { secret, optional: verify === 'optional', passOn: values['auth-tls-pass-certificate-to-upstream'] };
  },
});
