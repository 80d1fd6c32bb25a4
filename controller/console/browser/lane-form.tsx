import type { GroupView } from '../views.js';
import { Choice, Field, Input, Select } from './controls.js';
import { count } from './format.js';
import { DEFAULT_STEPS, OPERATORS, SOURCES } from './lane-fields.js';
import type { LaneFields } from './lane-fields.js';

interface Props {
  fields: LaneFields;
  set: (changes: Partial<LaneFields>) => void;
}

const edited = <Item,>(items: Item[], index: number, changes: Partial<Item>) =>
  items.with(index, { ...items[index]!, ...changes });

function Remove({ what, onClick }: { what: string; onClick: () => void }) {
  return (
    <button type="button" class="plain" aria-label={`Remove ${what}`} onClick={onClick}>
      ×
    </button>
  );
}

function TagMatches({ group, tag }: { group: GroupView; tag: string }) {
  const healthy = group.services.flatMap(({ name, instances }) =>
    instances.flatMap((one) => (one.idle ? [] : { name, tag: one.tag })),
  );
  const matching = healthy.filter((one) => one.tag === tag);
  if (matching.length > 0) {
    return (
      <>
        Matches {count(matching.length, 'instance')}, of {[...new Set(matching.map(({ name }) => name))].join(', ')}
      </>
    );
  }
  const others = [...new Set(healthy.map((one) => one.tag))].filter((one) => one !== 'base');
  return <span class="caution">Matches no instance{others.length > 0 && `. In use: ${others.join(', ')}`}</span>;
}

function Conditions({ fields: { conditions, needs }, set }: Props) {
  const blank = { source: 'header', name: '', operator: 'equals', value: '' };
  return (
    <Field title="Match">
      {conditions.map(({ source, name, operator, value }, i) => (
        <div key={i} class="row">
          <Select
            label="Source"
            options={SOURCES}
            value={source}
            onChange={(source) => set({ conditions: edited(conditions, i, { source }) })}
          />
          <Input
            label="Key"
            placeholder="canary"
            value={name}
            onChange={(name) => set({ conditions: edited(conditions, i, { name }) })}
          />
          <Select
            label="Operator"
            options={OPERATORS}
            value={operator}
            onChange={(operator) => set({ conditions: edited(conditions, i, { operator }) })}
          />
          <Input
            label="Value"
            placeholder={operator === 'in' ? 'one, another' : 'value'}
            value={value}
            onChange={(value) => set({ conditions: edited(conditions, i, { value }) })}
          />
          <Remove what="condition" onClick={() => set({ conditions: conditions.toSpliced(i, 1) })} />
        </div>
      ))}
      <div class="row">
        <button type="button" onClick={() => set({ conditions: [...conditions, blank] })}>
          Add a condition
        </button>
        {conditions.length > 1 && (
          <Choice
            label="Conditions that must hold"
            values={['all', 'any']}
            value={needs}
            onChange={(needs) => set({ needs })}
          />
        )}
      </div>
    </Field>
  );
}

function StepList({ fields: { steps }, set }: Props) {
  const added = steps.length === 0 ? DEFAULT_STEPS : [...steps, { ...steps.at(-1)!, pause: false }];
  return (
    <Field
      title="Guarded rollout"
      hint="The ratio rises step by step while the lane does as well as base. If it does worse, it is turned off."
    >
      {steps.map(({ ratio, duration, pause }, i) => (
        <div key={i} class="row">
          <Input
            label={`Ratio of step ${i + 1}`}
            value={ratio}
            onChange={(ratio) => set({ steps: edited(steps, i, { ratio }) })}
          />
          <span class="muted">% for</span>
          <Input
            label={`Duration of step ${i + 1}`}
            value={duration}
            onChange={(duration) => set({ steps: edited(steps, i, { duration }) })}
          />
          <label class="check">
            <input
              type="checkbox"
              checked={pause}
              onChange={() => set({ steps: edited(steps, i, { pause: !pause }) })}
            />{' '}
            then pause
          </label>
          <Remove what={`step ${i + 1}`} onClick={() => set({ steps: steps.toSpliced(i, 1) })} />
        </div>
      ))}
      <div class="row">
        <button type="button" onClick={() => set({ steps: added })}>
          {steps.length === 0 ? 'Add a rollout' : 'Add a step'}
        </button>
      </div>
    </Field>
  );
}

export function LaneForm({ group, isNew, fields, set }: Props & { group: GroupView; isNew: boolean }) {
  const { name, tag, ratio, fallback, stickySource, stickyName, steps } = fields;
  const fallbacks = [
    ['base', 'Fall back to base'],
    ['none', 'Answer 503'],
  ] as const;
  return (
    <div class="form">
      <div class="halves">
        <Field title="Name">
          <Input label="Name" value={name} placeholder="gray" disabled={!isNew} onChange={(name) => set({ name })} />
        </Field>
        <Field title="Tag" hint={(tag || name) && <TagMatches group={group} tag={tag.trim() || name.trim()} />}>
          <Input label="Tag" value={tag} placeholder={name || 'The name'} onChange={(tag) => set({ tag })} />
        </Field>
      </div>
      <Conditions fields={fields} set={set} />
      <div class="halves">
        <Field
          title="Ratio"
          hint={steps.length > 0 ? "The rollout's steps replace it" : 'Percent of the requests that no match takes'}
        >
          <Input label="Ratio" value={ratio} placeholder="0" onChange={(ratio) => set({ ratio })} />
        </Field>
        <Field title="Sticky by">
          <div class="row">
            <Select
              label="Sticky by"
              options={[['', 'nothing'], ...SOURCES]}
              value={stickySource}
              onChange={(stickySource) => set({ stickySource })}
            />
            {stickySource && (
              <Input
                label="Sticky key"
                value={stickyName}
                placeholder="uid"
                onChange={(stickyName) => set({ stickyName })}
              />
            )}
          </div>
        </Field>
      </div>
      <Field title="Where a service has no instance with the tag">
        <Select label="Fallback" options={fallbacks} value={fallback} onChange={(fallback) => set({ fallback })} />
      </Field>
      <StepList fields={fields} set={set} />
    </div>
  );
}
