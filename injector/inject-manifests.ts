import { z } from 'zod';
import type { FieldPath } from '../core/schema/field-problem.js';
import { parseFields } from '../core/schema/parse-fields.js';
import type { Manifest } from '../core/manifests/manifest.js';
import type { Problem } from '../core/manifests/problem.js';
import { UserError } from '../core/user-error.js';
import { changes } from './changes.js';
import type { Change } from './changes.js';
import { injectPod } from './inject-pod.js';
import type { InjectorSettings } from './plan.js';
import type { Pod } from './pod.js';
import { rewriteYaml } from './rewrite-yaml.js';

const TEMPLATE = ['spec', 'template'];
const podPaths = new Map<string, FieldPath>([
  ['Pod', []],
  ['CronJob', ['spec', 'jobTemplate', ...TEMPLATE]],
  ...['Deployment', 'StatefulSet', 'DaemonSet', 'ReplicaSet', 'ReplicationController', 'Job'].map(
    (kind): [string, FieldPath] => [kind, TEMPLATE],
  ),
]);

// The API server checks a pod before the webhook sees it. Nobody has checked a file.
const texts = z.record(z.string(), z.string()).optional();
const listOf = (shape: z.ZodRawShape = {}) => z.array(z.looseObject(shape)).optional();
const container = z.looseObject({
  name: z.string(),
  command: z.array(z.string()).optional(),
  args: z.array(z.string()).optional(),
  env: listOf({ name: z.string(), value: z.string().optional() }),
  ports: listOf({ name: z.string().optional(), containerPort: z.number() }),
  volumeMounts: listOf(),
});
const podShape = z.looseObject({
  metadata: z.looseObject({ labels: texts, annotations: texts }).optional(),
  spec: z.looseObject({
    containers: z.array(container).min(1),
    initContainers: z.array(container).optional(),
    volumes: listOf(),
    imagePullSecrets: listOf(),
    hostNetwork: z.boolean().optional(),
    terminationGracePeriodSeconds: z.number().optional(),
  }),
});

export interface InjectedManifests {
  yaml: string;
  warnings: Problem[];
  problems: Problem[];
}

/** Every document of `manifests` as YAML, with a sidecar in each workload that does not opt out. */
export function injectManifests(
  manifests: readonly Manifest[],
  namespace: string,
  settings: InjectorSettings,
): InjectedManifests {
  const warnings: Problem[] = [];
  const problems: Problem[] = [];

  const changesTo = (manifest: Manifest, at: FieldPath): Change[] => {
    const written = at.reduce<unknown>(
      (value, key) => (value as Record<string, unknown> | null)?.[key] ?? null,
      manifest.object,
    );
    const read = parseFields(podShape, written ?? undefined, { at, sourceText: manifest.textAt });
    problems.push(...read.problems.map(({ path, message }) => manifest.problem(path, message)));
    if (!read.value) return [];
    const about = (message: string) => manifest.problem([], `${manifest.kind} ${manifest.name}: ${message}`);
    try {
      const where = { namespace: manifest.namespace || namespace, name: manifest.name };
      const injection = injectPod(read.input as Pod, where, settings);
      warnings.push(...injection.warnings.map(about));
      return injection.pod === read.input ? [] : changes(written, injection.pod, [...manifest.source.path, ...at]);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      problems.push(about(error.message));
      return [];
    }
  };

  // The items of a List share one document.
  const documents = new Map<Manifest['source']['document'], Change[]>();
  for (const manifest of manifests) {
    const { document } = manifest.source;
    const builtIn = /^(?:(?:apps|batch)\/)?v1/.test(manifest.apiVersion);
    const at = builtIn ? podPaths.get(manifest.kind) : undefined;
    if (!at && manifest.textAt([...TEMPLATE, 'spec', 'containers', 0, 'name']) !== undefined) {
      const what = `${manifest.apiVersion} ${manifest.kind}`;
      warnings.push(manifest.problem(['kind'], `"${what}" is not a built-in workload, so it gets no sidecar here`));
    }
    documents.set(document, [...(documents.get(document) ?? []), ...(at ? changesTo(manifest, at) : [])]);
  }
  return { yaml: [...documents].map((entry) => rewriteYaml(...entry)).join('---\n'), warnings, problems };
}
