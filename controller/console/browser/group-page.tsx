import { useState } from 'preact/hooks';
import type { Finding, LaneView, Overview } from '../views.js';
import { Chain } from './chain.js';
import { Charts } from './charts.js';
import { Card } from './controls.js';
import { ExplainForm } from './explain-form.js';
import { count, sentence } from './format.js';
import { LaneEditor } from './lane-editor.js';
import { LaneRow } from './lane-row.js';

function Findings({ findings }: { findings: Finding[] }) {
  return (
    <Card title="Doctor" note={findings.length > 0 ? count(findings.length, 'problem') : undefined}>
      {findings.length === 0 && (
        <p class="quiet">
          <span class="pill good">No problems</span> Every service has a base, every tag has a lane, and no sidecar is
          behind.
        </p>
      )}
      <ul class="findings">
        {findings.map(({ problem, remedy }) => (
          <li key={problem}>
            <strong>{sentence(problem)}</strong>
            <span class="muted">{remedy}</span>
          </li>
        ))}
      </ul>
    </Card>
  );
}

export function GroupPage({ group, overview }: { group: Overview['groups'][number]; overview: Overview }) {
  const [editing, setEditing] = useState<{ lane?: LaneView; withRollout?: boolean }>();
  const findings = overview.findings.filter(({ namespace }) => ['', group.namespace].includes(namespace));
  const newLane = (
    <button class="primary" onClick={() => setEditing({})}>
      New lane
    </button>
  );
  return (
    <>
      {group.lanes.map(
        ({ name, rollout }) =>
          rollout?.phase === 'RolledBack' && (
            <p key={name} class="banner bad" role="alert">
              <strong>Lane {name} was rolled back and is off.</strong> {rollout.message}.
            </p>
          ),
      )}
      <Card title="Call chain" note="Where requests went in the last moments">
        <Chain group={group} traffic={group.traffic} entry={overview.gateways > 0 ? 'Gateway' : 'Entry'} />
      </Card>
      <Card title="Lanes" tools={newLane}>
        {group.lanes.length === 0 && <p class="quiet">This group has no lanes, so every request goes to base.</p>}
        {group.lanes.map((lane) => (
          <LaneRow
            key={lane.name}
            group={group}
            lane={lane}
            jaegerUrl={overview.jaegerUrl}
            edit={(withRollout) => setEditing({ lane, withRollout })}
          />
        ))}
      </Card>
      <Charts group={group} />
      <div class="pair">
        <ExplainForm group={group} />
        <Findings findings={findings} />
      </div>
      {editing && <LaneEditor group={group} {...editing} close={() => setEditing(undefined)} />}
    </>
  );
}
