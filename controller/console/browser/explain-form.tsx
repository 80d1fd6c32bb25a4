import { useState } from 'preact/hooks';
import type { Explanation, GroupView } from '../views.js';
import { call, useAction } from './client.js';
import { Card, Input, Problem, Select } from './controls.js';
import { colourOf, sentence } from './format.js';

function Answer({ group, answer }: { group: GroupView; answer: Explanation }) {
  const tagOf = (name: string) => group.lanes.find((lane) => lane.name === name)?.tag ?? name;
  return (
    <div class="answer" role="status">
      {answer.outcomes.map(({ lane, percent, hops }) => (
        <div key={lane} class={colourOf(group, tagOf(lane))}>
          <h3>{percent === 100 ? `Goes to ${lane}` : `Goes to ${lane} ${percent}% of the time`}</h3>
          <ol class="hops">
            {hops.map(({ service, tag = '', instances, fellBack, failure }) => (
              <li key={service} class={colourOf(group, tag)}>
                <strong>{service}</strong> {fellBack ? 'falls back to base' : tag}
                <small class={failure ? 'caution' : 'muted'}>{failure ?? instances.join(', ')}</small>
              </li>
            ))}
          </ol>
        </div>
      ))}
      {answer.outsideLanes?.map((problem) => (
        <p key={problem} class="caution">
          {sentence(problem)}
        </p>
      ))}
      <p class="muted">{answer.entry}</p>
      {answer.lanes.map(({ name, taken, reason }) => (
        <p key={name}>
          <strong>{taken === 'no' ? `Not ${name}` : name}:</strong> {reason}.
        </p>
      ))}
    </div>
  );
}

export function ExplainForm({ group }: { group: GroupView }) {
  const [url, setUrl] = useState('');
  const [headers, setHeaders] = useState('');
  const [service, setService] = useState('');
  const [answer, setAnswer] = useState<Explanation>();
  const { run, busy, error } = useAction();
  const explain = async () => {
    setAnswer(undefined);
    const request = {
      namespace: group.namespace,
      group: group.name,
      url: url || '/',
      headers: headers.split('\n'),
      service,
    };
    setAnswer(await call<Explanation>('explain', request));
  };
  const services = group.services.map(({ name }) => [name, `Enters at ${name}`] as const);
  return (
    <Card title="Explain a request" note="Nothing is sent">
      <form
        class="form"
        onSubmit={(event) => {
          event.preventDefault();
          run(explain);
        }}
      >
        <div class="row">
          <Input label="URL" placeholder="http://shop.example.com/a" value={url} onChange={setUrl} />
          <Select
            label="Entry service"
            options={[['', 'Find the entry'], ...services]}
            value={service}
            onChange={setService}
          />
          <button disabled={busy}>Explain</button>
        </div>
        <textarea
          aria-label="Headers"
          rows={2}
          spellcheck={false}
          placeholder={'canary: gray\ncookie: uid=42'}
          value={headers}
          onInput={(event) => setHeaders(event.currentTarget.value)}
        />
      </form>
      <Problem text={error && sentence(error)} />
      {answer && <Answer group={group} answer={answer} />}
    </Card>
  );
}
