import { BASE } from '../../../../core/lanes/tag.js';
import { defineFamily, key } from './family.js';
import type { SettingsOf } from './family.js';
import { listOf, matching, refuse } from './values.js';
import type { ValueType } from './values.js';

const CANARY_LABEL = 'opensergo.io/canary';

const label: ValueType<[string, string]> = {
  name: '`KEY: VALUE`, by commas or lines',
  parse(given) {
    const [, name, value] =
      /^([\w./-]+)\s*[:=\s]\s*([\w.-]*)$/.exec(given) ?? refuse(given, 'a label, such as "version: v2"');
    return [name!, value!];
  },
};

export const subset = defineFamily({
  title: 'Subsets',
  scope: 'route',
  notes: `When no pod is in the subset, the whole Service is used. When every pod in it has one tag, the request is put in that
tag's lane.`,
  keys: {
    'service-subset': key(
      matching('name', /^[\w.-]*$/, 'a label value'),
      '`gray` takes the pods labelled `opensergo.io/canary-gray: gray` or tagged `gray`. `base`, or nothing, takes those with no such label or tag.',
      '',
    ),
    'subset-labels': key(listOf(label, /[,\n]/), 'Takes the pods that have all these labels instead.'),
  },
  read: (values) => ({ name: values['service-subset'] || BASE, labels: values['subset-labels'] }),
});

export function inSubset(
  { name, labels }: SettingsOf<typeof subset>,
  tag: string,
  own: Record<string, string>,
): boolean {
  if (labels) return labels.every(([each, value]) => own[each] === value);
  if (name !== BASE) return tag === name || own[`${CANARY_LABEL}-${name}`] === name;
  return tag === '' && (own[CANARY_LABEL] === '' || !Object.keys(own).some((each) => each.startsWith(CANARY_LABEL)));
}
