// A lane as the form holds it: text as it was typed. The server alone decides what is valid.
import type { Condition, Lane } from '../../../core/lanes/resources.js';

export const SOURCES = ['header', 'cookie', 'query'] as const;
export const OPERATORS = ['equals', 'notEquals', 'in', 'prefix', 'regex', 'percent'] as const;

export interface ConditionFields {
  source: string;
  name: string;
  operator: string;
  value: string;
  /** The list that `value` was made from, whose items may hold commas. */
  list?: string[];
}

export interface StepFields {
  ratio: string;
  duration: string;
  pause: boolean;
}

export interface LaneFields {
  name: string;
  tag: string;
  fallback: string;
  needs: string;
  conditions: ConditionFields[];
  ratio: string;
  stickySource: string;
  stickyName: string;
  steps: StepFields[];
  /** The spec that these came from. What the form has no field for stays as it is there. */
  rest: Partial<Lane['spec']>;
}

export const DEFAULT_STEPS: StepFields[] = ['10', '25', '50', '100'].map((ratio) => ({
  ratio,
  duration: '5m',
  pause: false,
}));

const sourceOf = (fields: Condition = {}) => SOURCES.find((source) => fields[source] !== undefined) ?? 'header';

function conditionFields(condition: Condition): ConditionFields {
  const source = sourceOf(condition);
  const operator = OPERATORS.find((one) => condition[one] !== undefined) ?? 'equals';
  const value = [condition[operator] ?? ''].flat().join(', ');
  return { source, name: condition[source] ?? '', operator, value, list: condition.in };
}

export function fieldsOf(name: string, spec: Partial<Lane['spec']>): LaneFields {
  const { tag = '', fallback = 'base', match, ratio, stickyBy, rollout } = spec;
  return {
    name,
    tag,
    fallback,
    needs: match?.any ? 'any' : 'all',
    conditions: (match?.all ?? match?.any ?? []).map(conditionFields),
    ratio: ratio?.toString() ?? '',
    stickySource: stickyBy ? sourceOf(stickyBy) : '',
    stickyName: stickyBy?.[sourceOf(stickyBy)] ?? '',
    steps:
      rollout?.steps.map(({ ratio, duration, pause = false }) => ({ ratio: String(ratio), duration, pause })) ?? [],
    rest: spec,
  };
}

/** What is not a number goes as it was typed, so that the server's message can quote it. */
function numeric(text: string): number | string | undefined {
  if (text.trim() === '') return undefined;
  return Number.isFinite(Number(text)) ? Number(text) : text;
}

function operandOf({ operator, value, list }: ConditionFields): unknown {
  if (operator === 'percent') return numeric(value);
  if (operator !== 'in') return value;
  return list?.join(', ') === value ? list : value.split(',').flatMap((item) => item.trim() || []);
}

function conditionOf(fields: ConditionFields): object {
  return {
    [fields.source]: fields.name.trim(),
    [fields.operator]: operandOf(fields),
  };
}

export function manifestOf(fields: LaneFields, namespace: string): object {
  const { name, tag, fallback, needs, conditions, ratio, stickySource, stickyName, rest } = fields;
  const steps = fields.steps.map((step) => ({
    ratio: numeric(step.ratio),
    duration: step.duration.trim(),
    pause: step.pause || undefined,
  }));
  const spec = {
    ...rest,
    tag: tag.trim() || undefined,
    enabled: rest.enabled === false ? false : undefined,
    fallback: fallback === 'base' ? undefined : fallback,
    priority: rest.priority || undefined,
    match: conditions.length > 0 ? { [needs]: conditions.map(conditionOf) } : undefined,
    ratio: numeric(ratio),
    stickyBy: stickySource ? { [stickySource]: stickyName.trim() } : undefined,
    rollout: steps.length > 0 ? { ...rest.rollout, steps } : undefined,
  };
  return { apiVersion: 'lanemesh.io/v1alpha1', kind: 'Lane', metadata: { name: name.trim(), namespace }, spec };
}
