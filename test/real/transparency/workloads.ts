import { deploymentOf, podOf } from '../kubernetes/manifests.js';

/** A container of web.mjs, which answers with its pod's name and the port. */
export const webContainer = (more = {}) => ({
  name: 'app',
  image: 'toolbox:1',
  command: ['node', 'web.mjs'],
  ports: [{ name: 'http', containerPort: 8080 }],
  readinessProbe: { httpGet: { path: '/healthz', port: 8080 }, periodSeconds: 2, timeoutSeconds: 10 },
  ...more,
});

export const webPod = (name, container = {}, spec = {}) => podOf(name, { app: name }, webContainer(container), spec);

export const webDeployment = (name) => deploymentOf(name, { app: name }, webContainer());
