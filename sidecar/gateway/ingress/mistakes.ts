import { objectKey } from '../../../core/kubernetes/objects.js';
import type { FieldPath, FieldProblem } from '../../../core/schema/field-problem.js';
import { findPort, shapeProblems } from '../discovery/services.js';
import { clientContext } from '../discovery/transport.js';
import { accountsProblem } from '../passwords/secrets.js';
import type { Objects, SecretData, SecretName, SourceObject } from '../sources/objects.js';
import { readAuthority, readKeyPair } from '../tls/secrets.js';
import type { FamilyName } from './annotations/families.js';
import type { Arranged } from './arrange.js';
import { readIngress } from './read-ingress.js';
import type { Ingress } from './read-ingress.js';

const FOREIGN = 'is in another namespace; copy it, or run the gateway with --allow-cross-namespace-secrets';

/** Mistakes in the Secrets and Services that an Ingress names. `complete`: a Secret that is not in `objects` is missing. */
function referenceProblems(ingress: Ingress, objects: Objects, complete: boolean): FieldProblem[] {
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
  if (basicAuth) check(at('basicAuth'), basicAuth.secret, (secret) => accountsProblem(secret, basicAuth.layout));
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

/** Every object that has a mistake. `complete` says that there are no other objects anywhere. */
export function findMistakes(
  objects: Objects,
  arranged: Arranged,
  complete: boolean,
): Map<SourceObject, FieldProblem[]> {
  const found = new Map<SourceObject, FieldProblem[]>();
  for (const object of objects.all('Ingress')) {
    const ingress = readIngress(object);
    const together = arranged.problems.get(ingress) ?? [];
    const problems = [...ingress.problems, ...together, ...referenceProblems(ingress, objects, complete)];
    if (problems.length > 0) found.set(object, problems);
  }
  for (const object of [...objects.all('Service'), ...objects.all('EndpointSlice')]) {
    if (shapeProblems(object).length > 0) found.set(object, shapeProblems(object));
  }
  return found;
}
