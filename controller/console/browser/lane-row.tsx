import { durationMs } from '../../../core/schema/duration.js';
import type { GroupView, LaneView, RolloutView, Traffic } from '../views.js';
import { change, useAction } from './client.js';
import { Problem, Switch } from './controls.js';
import { colourOf, count, latency, percent, sentence } from './format.js';

const PHASES: Record<RolloutView['phase'], [tone: string, text: string]> = {
  Pending: ['', 'Starting'],
  Progressing: ['info', 'Rolling out'],
  Paused: ['warn', 'Paused'],
  Complete: ['good', 'Complete'],
  RolledBack: ['bad', 'Rolled back'],
};

function badgeOf({ spec, rollout, switchedOff }: LaneView): [tone: string, text: string] {
  if (switchedOff) return ['bad', 'Switched off'];
  if (!spec.enabled) return ['', 'Disabled'];
  if (!rollout) return ['good', 'Enabled'];
  return rollout.holding ? ['warn', 'Holding'] : PHASES[rollout.phase];
}

function Rule({ spec, ratio }: LaneView) {
  const { match, stickyBy, routes } = spec;
  const words = (fields: object) => Object.entries(fields).flat(2).join(' ');
  const parts = [
    match && (match.all ?? match.any ?? []).map(words).join(match.any ? ' or ' : ' and '),
    ratio > 0 && `${ratio}% of ${match ? 'the rest' : 'requests'}${stickyBy ? `, sticky by ${words(stickyBy)}` : ''}`,
    routes &&
      `on ${routes.map(({ host = '', pathPrefix = '/', ratio }) => host + pathPrefix + (ratio === undefined ? '' : ` (${ratio}%)`)).join(', ')}`,
  ].filter(Boolean);
  return (
    <div class="rule">
      {parts.length > 0 ? (
        parts.map((part) => <code key={part}>{part}</code>)
      ) : (
        <span class="muted">Takes no requests at the entry</span>
      )}
    </div>
  );
}

function Steps({ lane, rollout }: { lane: LaneView; rollout: RolloutView }) {
  return (
    <ol class="steps" aria-label="Steps">
      {lane.spec.rollout?.steps.map(({ ratio, duration, pause }, index) => {
        const isDone = index < rollout.step || rollout.phase === 'Complete';
        const isCurrent = index === rollout.step && !isDone;
        const failed = isCurrent && rollout.phase === 'RolledBack';
        const watched = isCurrent ? Math.min(rollout.watchedMs / (durationMs(duration) || 1), 1) : 0;
        const share = isDone || failed ? 1 : watched;
        return (
          <li key={index} class={failed ? 'failed' : undefined} aria-current={isCurrent ? 'step' : undefined}>
            <span class="bar">
              <span style={{ width: `${share * 100}%` }} />
            </span>
            <strong>{ratio}%</strong> {duration}
            {pause && ', pause'}
          </li>
        );
      })}
    </ol>
  );
}

function Regressions({ regressions = [] }: RolloutView) {
  if (regressions.length === 0) return null;
  return (
    <ul class="regressions" aria-label="Metrics that decided">
      {regressions.map(({ service, measure, lane, base }, index) => {
        const shown = measure === 'errors' ? percent : latency;
        return (
          <li key={service} class={index === 0 ? 'cause' : undefined}>
            <strong>{service}</strong> {shown(lane)} {measure}, base {shown(base)}
          </li>
        );
      })}
    </ul>
  );
}

export function LaneRow(props: {
  group: GroupView & { traffic: Traffic };
  lane: LaneView;
  jaegerUrl: string | undefined;
  edit: (withRollout: boolean) => void;
}) {
  const { group, lane, jaegerUrl, edit } = props;
  const { name, tag, spec, rollout, instances } = lane;
  const { run, busy, error } = useAction();
  const send = (path: string, fields: object) =>
    run(() => change(path, { namespace: group.namespace, name, ...fields }));
  const [tone, status] = badgeOf(lane);
  const traces = new URLSearchParams({
    service: group.traffic.order[0] ?? '',
    tags: JSON.stringify({ 'lanemesh.lane': tag }),
  });

  return (
    <article class={`lane ${colourOf(group, tag)}`} aria-label={`Lane ${name}`}>
      <div class="summary">
        <Switch
          label={`Enable ${name}`}
          hideLabel
          on={lane.enabled}
          disabled={spec.enabled && !lane.enabled}
          onChange={(enabled) => send('lane/enable', { enabled })}
        />
        <div class="identity">
          <h3>{name}</h3>
          <span class={instances === 0 ? 'caution' : 'muted'}>
            tag {tag} · {count(instances, 'instance')}
          </span>
        </div>
        <span class={`pill ${tone}`}>{status}</span>
        <Rule {...lane} />
        <div class="tools">
          {jaegerUrl && (
            <a class="button" href={`${jaegerUrl}/search?${traces.toString()}`} target="_blank" rel="noreferrer">
              Traces ↗
            </a>
          )}
          {!rollout && <button onClick={() => edit(true)}>Start a rollout</button>}
          {rollout?.actions.map((action) => (
            <button
              key={action}
              class={action === 'abort' ? 'danger' : undefined}
              disabled={busy}
              onClick={() => send('rollout', { action, step: rollout.step })}
            >
              {sentence(action)}
            </button>
          ))}
          <button onClick={() => edit(false)}>Edit</button>
        </div>
      </div>
      {lane.switchedOff && <p class="caution">It {lane.switchedOff}.</p>}
      {rollout && (
        <div class="rollout">
          <Steps lane={lane} rollout={rollout} />
          {rollout.regressions ? <Regressions {...rollout} /> : <p class="muted">{rollout.message}.</p>}
        </div>
      )}
      <Problem text={error && sentence(error)} />
    </article>
  );
}
