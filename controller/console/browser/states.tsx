// What the page shows when it has no lane group to show.
import type { ComponentChildren } from 'preact';
import { useState } from 'preact/hooks';
import { hasToken, setToken } from './client.js';
import { Problem } from './controls.js';

const FIRST_GROUP = `apiVersion: lanemesh.io/v1alpha1
kind: LaneGroup
metadata:
  name: shop
spec:
  services: [a, b, c]
  directCalls: handOver`;

export function Notice({ title, children }: { title: string; children: ComponentChildren }) {
  return (
    <section class="card notice">
      <img src="icon.svg" alt="" width="40" height="40" />
      <h1>{title}</h1>
      {children}
    </section>
  );
}

export function Loading() {
  return (
    <div class="skeleton" role="status" aria-label="Loading">
      <div />
      <div />
      <div />
    </div>
  );
}

export function NoGroups() {
  return (
    <Notice title="No lane groups yet">
      <p>A lane group lists the services that are released together. Save one like this as shop.yaml:</p>
      <pre>{FIRST_GROUP}</pre>
      <p>
        Then run <code>kubectl apply -f shop.yaml</code> or, without Kubernetes,{' '}
        <code>lanemesh apply -f shop.yaml</code>. It will appear here.
      </p>
    </Notice>
  );
}

export function SignIn() {
  const [token, type] = useState('');
  return (
    <Notice title="Enter the console's token">
      <p>
        It is the value of <code>--console-token</code>. In a cluster it is in the Secret <code>lanemesh-console</code>.
      </p>
      <form
        class="row"
        onSubmit={(event) => {
          event.preventDefault();
          // Anything else could not be sent in a header, and cannot be a token.
          setToken(token.replace(/[^!-~]/g, ''));
        }}
      >
        <input
          type="password"
          aria-label="Token"
          autofocus
          value={token}
          onInput={(event) => type(event.currentTarget.value)}
        />
        <button class="primary">Open the console</button>
      </form>
      <Problem text={hasToken() ? 'That is not the token.' : undefined} />
    </Notice>
  );
}
