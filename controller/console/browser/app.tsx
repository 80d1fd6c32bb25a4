import { useEffect, useState } from 'preact/hooks';
import type { DemoControls, GroupView, Overview } from '../views.js';
import { change, useAction, usePolled } from './client.js';
import type { Polled } from './client.js';
import { Problem, Select, Switch } from './controls.js';
import { GroupPage } from './group-page.js';
import { Loading, NoGroups, Notice, SignIn } from './states.js';

const POLL_MS = 1500;

const keyOf = ({ namespace, name }: GroupView) => `${namespace}/${name}`;

/** The chosen group is in the address, so that a link leads to it. */
function useFragment(): string {
  const [fragment, setFragment] = useState(location.hash);
  useEffect(() => {
    const follow = () => setFragment(location.hash);
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  return fragment.slice(1);
}

function DemoBar({ traffic, failing }: DemoControls) {
  const { run, error } = useAction();
  const set = (controls: Partial<DemoControls>) => run(() => change('demo', controls));
  return (
    <section class="demo" aria-label="Demo">
      <strong>Demo</strong>
      <span>Send traffic, start a rollout on gray, then make Cgray fail and watch the lane turn itself off.</span>
      <div class="tools">
        <Problem text={error} />
        <Switch label="Send traffic" on={traffic} onChange={(on) => set({ traffic: on })} />
        <Switch label="Make Cgray fail" on={failing} onChange={(on) => set({ failing: on })} />
      </div>
    </section>
  );
}

function health({ data, error }: Polled<Overview>): [tone: string, text: string] {
  if (error?.status === 401) return ['', 'Locked'];
  if (error) return ['bad', 'Disconnected'];
  if (!data) return ['', 'Connecting'];
  if (!data.storeConnected) return ['bad', 'Store unreachable'];
  if (data.unreadable.length > 0) return ['bad', 'Store unreadable'];
  return data.loaded ? ['good', 'Live'] : ['', 'Connecting'];
}

function Content({ data, error, group }: Polled<Overview> & { group?: Overview['groups'][number] }) {
  if (error?.status === 401) return <SignIn />;
  if (!data) {
    if (!error) return <Loading />;
    return (
      <Notice title="The console cannot load">
        <p role="alert">{error.message}. This page keeps trying.</p>
      </Notice>
    );
  }
  const unreadable = data.unreadable.map(({ problem }) => problem).join('; ');
  if (!data.loaded && unreadable) {
    return (
      <Notice title="The store cannot be read">
        <p role="alert">Lanes cannot be shown, because {unreadable}.</p>
        <p>This page goes on when the document can be read again.</p>
      </Notice>
    );
  }
  if (!data.loaded) {
    if (data.storeConnected) return <Loading />;
    return (
      <Notice title="Waiting for the store">
        <p>
          The console cannot reach its store, and keeps trying. Check <code>--store</code>. Sidecars go on routing by
          what they last knew.
        </p>
      </Notice>
    );
  }
  const trouble = error?.message ?? (data.storeConnected ? undefined : 'The store cannot be reached');
  return (
    <>
      {trouble && (
        <p class="banner warn" role="alert">
          <strong>{trouble}.</strong> This is what was last known. Routing is not affected.
        </p>
      )}
      {unreadable && (
        <p class="banner warn" role="alert">
          <strong>This is what was last known,</strong> because {unreadable}.
        </p>
      )}
      {data.demo && <DemoBar {...data.demo} />}
      {group ? <GroupPage key={keyOf(group)} group={group} overview={data} /> : <NoGroups />}
    </>
  );
}

export function App() {
  const polled = usePolled<Overview>('overview', POLL_MS);
  const fragment = useFragment();
  const groups = polled.data?.groups ?? [];
  const group = groups.find((one) => keyOf(one) === fragment) ?? groups[0];
  const [tone, status] = health(polled);
  return (
    <>
      <header class="top">
        <img src="icon.svg" alt="" width="26" height="26" />
        <strong>Lanemesh</strong>
        {group && (
          <Select
            label="Lane group"
            options={groups.map((one) => [keyOf(one), `${one.namespace} / ${one.name}`] as const)}
            value={keyOf(group)}
            onChange={(key) => {
              location.hash = key;
            }}
          />
        )}
        <span class={`pill dot ${tone}`}>{status}</span>
      </header>
      <main>
        <Content {...polled} group={group} />
      </main>
    </>
  );
}
