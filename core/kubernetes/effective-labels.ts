// MSE also reads a pod's tag and name from its annotations, and the tag from its containers. This puts them all in labels.
import { MSE_TAG_VARIABLE, settleTag, TAG_PROPERTY, tagInJavaOptions } from '../lanes/tag-claims.js';
import type { TagClaim } from '../lanes/tag-claims.js';
import { TAG_PATTERN } from '../lanes/tag.js';
import { MSE_ENABLE_LABEL, MSE_NAME_LABEL, SIDECAR_PORTS_ANNOTATION, TAG_LABEL } from './pod-labels.js';

/** The injector writes it when two places gave different tags, since it then changes what they say. */
export const TAG_CONFLICT_ANNOTATION = 'lanemesh.io/tag-conflict';

type Texts = Record<string, string>;

interface Container {
  command?: string[];
  args?: string[];
  env?: { name: string; value?: string }[];
}

export interface LabelledPod {
  metadata?: { labels?: Texts; annotations?: Texts };
  spec?: { containers?: Container[] };
}

export interface EffectiveLabels {
  labels: Texts;
  tagConflict: string | undefined;
  /** The places that give a tag which only the running container can know. */
  unreadable: string[];
}

function claimsIn({ command = [], args = [], env = [] }: Container): TagClaim[] {
  const valueOf = (name: string) => env.findLast((entry) => entry.name === name)?.value;
  // Kubernetes fills in `$(NAME)`, and a shell the other two.
  const expand = (text: string | undefined) =>
    text?.replace(/^\$(?:\((.+)\)|\{(.+)\}|(\w+))$/, (whole, ...names: (string | undefined)[]) => {
      return valueOf(names[0] ?? names[1] ?? names[2]!) ?? whole;
    });
  // The command line comes last, as it overrides JAVA_TOOL_OPTIONS.
  const options = [...env.flatMap(({ value }) => value ?? []), ...command, ...args];
  return [
    { source: MSE_TAG_VARIABLE, tag: expand(valueOf(MSE_TAG_VARIABLE)) },
    { source: TAG_PROPERTY, tag: expand(tagInJavaOptions(options)) },
  ];
}

export function effectiveLabels({ metadata, spec }: LabelledPod): EffectiveLabels {
  const labels = { ...metadata?.labels };
  const annotations = metadata?.annotations ?? {};
  // An injected pod's containers have the tag that the injector gave them, which is no second opinion.
  const injected = annotations[SIDECAR_PORTS_ANNOTATION] !== undefined;
  const inContainers = injected ? [] : (spec?.containers ?? []).flatMap(claimsIn);
  const unreadable = inContainers.filter(({ tag }) => tag?.includes('$'));
  const { tag, conflict } = settleTag([
    { source: 'its label', tag: labels[TAG_LABEL] },
    { source: 'its annotation', tag: annotations[TAG_LABEL] },
    ...inContainers.filter((claim) => !unreadable.includes(claim)),
  ]);
  if (tag !== '') labels[TAG_LABEL] = tag;
  for (const name of [MSE_NAME_LABEL, MSE_ENABLE_LABEL]) {
    const annotated = annotations[name]?.trim() ?? '';
    if (!labels[name] && TAG_PATTERN.test(annotated)) labels[name] = annotated;
  }
  return {
    labels,
    tagConflict: conflict ?? annotations[TAG_CONFLICT_ANNOTATION],
    unreadable: unreadable.map(({ source }) => source),
  };
}
