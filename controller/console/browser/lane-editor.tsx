import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { Draft, GroupView, LaneView } from '../views.js';
import { call, change, useAction } from './client.js';
import { Problem } from './controls.js';
import { sentence } from './format.js';
import { DEFAULT_STEPS, fieldsOf, manifestOf } from './lane-fields.js';
import type { LaneFields } from './lane-fields.js';
import { LaneForm } from './lane-form.js';

const TYPING_MS = 150;

/** The side that was changed last. The server makes the other side from it. */
type Source = { fields: LaneFields } | { yaml: string };

function firstFields(group: GroupView, lane: LaneView | undefined, withRollout: boolean): LaneFields {
  const fields = fieldsOf(
    lane?.name ?? '',
    lane?.spec ?? { group: group.name, match: { all: [{ header: 'canary', equals: '' }] } },
  );
  return withRollout ? { ...fields, steps: DEFAULT_STEPS } : fields;
}

/** A form and its YAML, each following the other. */
export function LaneEditor(props: { group: GroupView; lane?: LaneView; withRollout?: boolean; close: () => void }) {
  const { group, lane, withRollout = false, close } = props;
  const { namespace } = group;
  const dialog = useRef<HTMLDialogElement>(null);
  const [fields, setFields] = useState(() => firstFields(group, lane, withRollout));
  const [source, setSource] = useState<Source>({ fields });
  const [draft, setDraft] = useState<Draft>();
  const [deleting, setDeleting] = useState(false);
  const { run, busy, error } = useAction();

  const check = () =>
    call<Draft>('lane/draft', {
      namespace,
      ...('yaml' in source ? source : { manifest: manifestOf(source.fields, namespace) }),
    });

  useLayoutEffect(() => dialog.current?.showModal(), []);
  useEffect(() => {
    let current = true;
    const show = (checked: Draft) => {
      if (!current) return;
      setDraft(checked);
      if ('yaml' in source && checked.lane) setFields(fieldsOf(checked.lane.metadata.name, checked.lane.spec));
    };
    const failed = (error: unknown) => show({ yaml: draft?.yaml ?? '', problems: [(error as Error).message] });
    const timer = setTimeout(() => void check().then(show, failed), draft ? TYPING_MS : 0);
    return () => {
      current = false;
      clearTimeout(timer);
    };
  }, [source]);

  const set = (changes: Partial<LaneFields>) => {
    setFields({ ...fields, ...changes });
    setSource({ fields: { ...fields, ...changes } });
  };
  // Checked once more, because the draft on show may be a keystroke behind.
  const save = async () => {
    const checked = await check();
    setDraft(checked);
    if (!checked.lane) throw new Error('Mend the problems first');
    if (lane && checked.lane.metadata.name !== lane.name) throw new Error('A lane cannot be renamed; make a new one');
    await change('lane/save', { namespace, yaml: checked.yaml, seen: lane?.spec });
    close();
  };
  const remove = () => change('lane/delete', { namespace, name: lane?.name }).then(close);
  const saveLabel = lane ? 'Save' : 'Create';
  const isBlank = 'fields' in source && fields.name === '' && !error;

  return (
    <dialog ref={dialog} aria-labelledby="editor-title" onClose={close}>
      <form
        onSubmit={(event) => {
          event.preventDefault();
          run(save);
        }}
      >
        <h2 id="editor-title">
          {lane ? `${withRollout ? 'Roll out' : 'Edit'} lane ${lane.name}` : `New lane in ${group.name}`}
        </h2>
        <div class="sides">
          <LaneForm group={group} isNew={!lane} fields={fields} set={set} />
          <div class="field yaml">
            <span class="title">YAML</span>
            <textarea
              aria-label="YAML"
              spellcheck={false}
              wrap="off"
              value={'yaml' in source ? source.yaml : (draft?.yaml ?? '')}
              onInput={(event) => setSource({ yaml: event.currentTarget.value })}
            />
            <Problem text={isBlank ? undefined : draft?.problems.join('\n')} />
            <span class="hint">Edit either side. Routes, priority and a rollout's tolerances are set here.</span>
          </div>
        </div>
        <footer>
          {lane && (
            <button
              type="button"
              class="danger"
              disabled={busy}
              onClick={() => (deleting ? run(remove) : setDeleting(true))}
            >
              {deleting ? `Really delete ${lane.name}` : 'Delete'}
            </button>
          )}
          <Problem text={error && sentence(error)} />
          <div class="tools">
            <button type="button" onClick={close}>
              Cancel
            </button>
            <button class="primary" disabled={busy}>
              {withRollout ? 'Start the rollout' : saveLabel}
            </button>
          </div>
        </footer>
      </form>
    </dialog>
  );
}
