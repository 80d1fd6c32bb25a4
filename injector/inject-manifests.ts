import { z } from 'zod';
import { parseFields } from '../core/schema/parse-fields.js';
import type { Manifest } from '../core/manifests/manifest.js';
import type { Problem } from '../core/manifests/problem.js';
import { UserError } from '../core/user-error.js';
import { changes } from './changes.js';
import type { Change } from './changes.js';
import { injectPod } from './inject-pod.js';
import type { InjectorSettings } from './plan.js';
import { podTemplates } from './pod-templates.js';
import type { FoundTemplate } from './pod-templates.js';
import type { Pod } from './pod.js';
import { rewriteYaml } from './rewrite-yaml.js';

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

const quantities = z.record(z.string(), z.union([z.string(), z.number()])).optional();
const limitRangeShape = z.looseObject({
  spec: z.looseObject({
    limits: z.array(
      z.looseObject({
        type: z.string(),
        min: quantities,
        max: quantities,
        default: quantities,
        maxLimitRequestRatio: quantities,
      }),
    ),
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

  const limitRangesIn = (wanted: string) =>
    manifests
      .filter((manifest) => manifest.kind === 'LimitRange' && (manifest.namespace || namespace) === wanted)
      .flatMap((manifest) => parseFields(limitRangeShape, manifest.object).value ?? []);

  const changesTo = (
    manifest: Manifest,
    { path: at, value: written, ownerPath, obstacle }: FoundTemplate,
  ): Change[] => {
    const ownerText = (...path: string[]) => manifest.textAt([...ownerPath, ...path]);
    const name = ownerText('metadata', 'name') ?? '';
    const kind = ownerText('kind') ?? manifest.kind;
    const about = (message: string) => manifest.problem(ownerPath, `${kind} ${name}: ${message}`);
    if (obstacle) {
      warnings.push(about(`it gets no sidecar here: ${obstacle}. The webhook adds one if its pods are labelled`));
      return [];
    }
    const read = parseFields(podShape, written ?? undefined, { at, sourceText: manifest.textAt });
    problems.push(...read.problems.map(({ path, message }) => manifest.problem(path, message)));
    if (!read.value) return [];
    try {
      const own = ownerText('metadata', 'namespace') || manifest.namespace || namespace;
      const injection = injectPod(
        read.input as Pod,
        { namespace: own, name, kind, limitRanges: limitRangesIn(own) },
        settings,
      );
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
    const found = podTemplates(manifest.object).flatMap((template) => changesTo(manifest, template));
    documents.set(document, [...(documents.get(document) ?? []), ...found]);
  }
  return { yaml: [...documents].map((entry) => rewriteYaml(...entry)).join('---\n'), warnings, problems };
}
