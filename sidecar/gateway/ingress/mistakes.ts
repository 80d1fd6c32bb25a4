import { objectKey } from '../../../core/kubernetes/objects.js';
import type { FieldPath, FieldProblem } from '../../../core/schema/field-problem.js';
import { clientContext } from './annotations/backend-protocol.js';
import { accountsProblem } from './annotations/basic-auth.js';
import type { FamilyName } from './annotations/families.js';
import type { SecretName } from './annotations/values.js';
import { findPort } from '../discovery/services.js';
import type { Ingress } from './read-ingress.js';
import type { Objects, SecretData } from '../sources/objects.js';
import { readAuthority, readKeyPair } from '../tls/secrets.js';

const FOREIGN = 'is in another namespace; copy it, or run the gateway with --allow-cross-namespace-secrets';

/** Mistakes in the Secrets and Services that an Ingress names. `complete`: a Secret that is not in `objects` is missing. */
export function referenceProblems(ingress: Ingress, objects: Objects, complete: boolean): FieldProblem[] {
  const { namespace, settings, written } = ingress;
  const problems: FieldProblem[] = [];
  const check = (path: FieldPath, name: SecretName, read: (secret: SecretData) => unknown) => {
    const secret = objects.secretFor(name);
    const absence = name.foreign && !objects.crossNamespaceSecrets ? FOREIGN : complete && 'does not exist';
    const flaw = secret ? read(secret) : absence;
    if (typeof flaw === 'string') problems.push({ path, message: `the Secret ${objectKey(name)} ${flaw}` });
  };
  const at = (family: FamilyName) => written.get(family)!.path;

  for (const [i, { secretName: name }] of ingress.tls.entries()) {
    if (name) check(['spec', 'tls', i, 'secretName'], { namespace, name, foreign: false }, readKeyPair);
  }
  const { basicAuth, clientCertificate, backendProtocol } = settings;
  if (basicAuth) check(at('basicAuth'), basicAuth.secret, (secret) => accountsProblem(basicAuth, secret));
  if (clientCertificate) check(at('clientCertificate'), clientCertificate.secret, readAuthority);
  if (backendProtocol?.secret) check(at('backendProtocol'), backendProtocol.secret, clientContext);

  for (const { shares, at: path } of ingress.rules) {
    for (const { service } of shares) {
      if (!findPort(objects, service).noPort) continue;
      problems.push({ path, message: `the Service ${objectKey(service)} has no port ${service.port ?? ''}` });
    }
  }
  return problems;
}
