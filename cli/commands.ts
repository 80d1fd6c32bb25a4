import type { Command } from './command.js';

/** Every command, in the order that the help lists them. Each is loaded only when it runs. */
export const commands: Record<string, { summary: string; load(): Promise<{ command: Command }> }> = {
  demo: { summary: 'Run a gateway and five services on this machine, to try lanes', load: () => import('./demo.js') },
  sidecar: { summary: "Route one application's traffic by lane", load: () => import('./sidecar.js') },
  gateway: { summary: 'Serve Ingress routes and put requests in lanes', load: () => import('./gateway.js') },
  capture: { summary: "Redirect this network namespace's TCP to its sidecar", load: () => import('./capture.js') },
  controller: { summary: 'Run the Kubernetes webhooks and controller', load: () => import('./controller.js') },
  inject: { summary: 'Print manifests with the sidecar added', load: () => import('./inject.js') },
  injected: { summary: "List the cluster's pods that have a sidecar", load: () => import('./injected.js') },
  'pod-hook': { summary: "Run one of an injected sidecar's lifecycle hooks", load: () => import('./pod-hook.js') },
  apply: { summary: 'Put lane groups, lanes and plugins in the store', load: () => import('./apply.js') },
  get: { summary: 'List resources or instances', load: () => import('./get.js') },
  delete: { summary: 'Remove resources from the store', load: () => import('./delete.js') },
  validate: { summary: 'Check manifest files, and change nothing', load: () => import('./validate.js') },
  console: { summary: 'Serve the console, and guard rollouts', load: () => import('./console.js') },
  status: { summary: 'Show lane groups, lanes and instances', load: () => import('./status.js') },
  explain: { summary: 'Say which lane a request would get, and why', load: () => import('./explain.js') },
  doctor: { summary: 'Find what is wrong, and say how to mend it', load: () => import('./doctor.js') },
  rollout: { summary: 'Pause, resume, promote, abort or retry a rollout', load: () => import('./rollout.js') },
  switch: { summary: 'Switch a lane off through the store, or on again', load: () => import('./switch.js') },
  run: { summary: 'Run a local program in a lane', load: () => import('./run.js') },
};
