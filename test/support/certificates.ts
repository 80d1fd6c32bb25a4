import 'reflect-metadata';
import { generateKeyPairSync, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';

const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };

async function issue(name, extensions, issuer) {
  const pair = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const load = (format, key, use) =>
    webcrypto.subtle.importKey(format, key.export({ type: format, format: 'der' }), algorithm, true, [use]);
  const signingKey = await load('pkcs8', pair.privateKey, 'sign');
  const certificate = await x509.X509CertificateGenerator.create({
    subject: `CN=${name}`,
    issuer: `CN=${issuer?.name ?? name}`,
    notBefore: new Date(Date.now() - 3_600_000),
    notAfter: new Date(Date.now() + 86_400_000),
    signingAlgorithm: algorithm,
    publicKey: await load('spki', pair.publicKey, 'verify'),
    signingKey: issuer?.signingKey ?? signingKey,
    extensions,
  });
  return {
    name,
    signingKey,
    cert: `${certificate.toString('pem')}\n`,
    key: pair.privateKey.export({ type: 'pkcs8', format: 'pem' }),
  };
}

/** A certificate authority. `issue(...hosts)` gives `{ cert, key }` in PEM, named after the first host. */
export async function authority(name) {
  const root = await issue(name, [new x509.BasicConstraintsExtension(true, undefined, true)]);
  return {
    cert: root.cert,
    async issue(...hosts) {
      const names = new x509.SubjectAlternativeNameExtension(
        hosts.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value })),
      );
      const { cert, key } = await issue(hosts[0], [names], root);
      return { cert, key };
    },
    /** A revocation list in PEM. */
    async revoke(...issued) {
      const list = await x509.X509CrlGenerator.create({
        issuer: `CN=${name}`,
        thisUpdate: new Date(Date.now() - 3_600_000),
        nextUpdate: new Date(Date.now() + 86_400_000),
        signingAlgorithm: algorithm,
        signingKey: root.signingKey,
        entries: issued.map(({ cert }) => ({ serialNumber: new x509.X509Certificate(cert).serialNumber })),
      });
      return `${x509.PemConverter.encode(list.rawData, 'X509 CRL')}\n`;
    },
  };
}
