import { manifestOf } from '../../support/lane-objects.js';

export const TAG = 'alicloud.service.tag';

/** A lane of the group `shop`, for requests whose `header` is its tag. */
export const laneOn = (header, tag, namespace?) =>
  manifestOf('Lane', tag, { group: 'shop', match: { all: [{ header, equals: tag }] } }, namespace);

export const namespaceOf = (name, labels = {}) => ({ apiVersion: 'v1', kind: 'Namespace', metadata: { name, labels } });

export const variables = (values) =>
  Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : { name, value: String(value) }));

/** A container of chain-service.mjs, which answers with `name`, its pod's tag, and what `next` says. */
export const chainContainer = (name, port, next = undefined, more = {}) => ({
  name: 'app',
  image: 'toolbox:1',
  command: ['node', 'chain-service.mjs'],
  ports: [{ containerPort: port }],
  env: [
    ...variables({ NAME: name, PORT: port, NEXT: next }),
    { name: 'TAG', valueFrom: { fieldRef: { fieldPath: "metadata.labels['alicloud.service.tag']" } } },
  ],
  ...more,
});

export const podOf = (name, labels, container, { annotations = {}, ...spec } = {}) => ({
  apiVersion: 'v1',
  kind: 'Pod',
  metadata: { name, labels, annotations },
  spec: { containers: [container], ...spec },
});

export const deploymentOf = (name, labels, container) => ({
  apiVersion: 'apps/v1',
  kind: 'Deployment',
  metadata: { name },
  spec: {
    selector: { matchLabels: { app: labels.app } },
    template: { metadata: { labels }, spec: { containers: [container] } },
  },
});

export const serviceOf = (name, app, port, targetPort = port) => ({
  apiVersion: 'v1',
  kind: 'Service',
  metadata: { name },
  spec: { selector: { app }, ports: [{ port, targetPort }] },
});

export function ingressOf(host, service, number) {
  const paths = [{ path: '/', pathType: 'Prefix', backend: { service: { name: service, port: { number } } } }];
  return {
    apiVersion: 'networking.k8s.io/v1',
    kind: 'Ingress',
    metadata: { name: service },
    spec: { ingressClassName: 'lanemesh', rules: [{ host, http: { paths } }] },
  };
}
