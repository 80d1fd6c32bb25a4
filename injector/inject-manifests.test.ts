import { expect, test } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { formatProblems } from '../core/manifests/problem.js';
import { parseManifests } from '../core/manifests/parse-manifests.js';
import { injectorSettings } from '../test/support/injector-settings.js';
import { injectManifests } from './inject-manifests.js';
import { injectPod } from './inject-pod.js';

const inject = (text) => injectManifests(parseManifests(text, 'app.yaml').manifests, 'default', injectorSettings);
/** As kubectl reads it. */
const objectsOf = (text) => parseAllDocuments(text, { version: '1.1' }).map((document) => document.toJS());

const deployment = `# The shop
apiVersion: apps/v1
kind: Deployment
metadata: { name: b, creationTimestamp: null }
spec:
  selector:
    matchLabels: &labels { app: b, msePilotAutoEnable: 'on' }
  template:
    metadata:
      labels: *labels
      annotations:
    spec:
      enableServiceLinks: no
      containers:
        - &first
          name: app # the main one
          ports: [{ containerPort: 8080 }]
          env: [{ name: BIG, value: '0012' }]
          livenessProbe: { tcpSocket: { port: 8080 } }
        - <<: *first
          name: second
      volumes:
        - { name: key, secret: { secretName: key, defaultMode: 0400 } }
`;

test('the output is what the webhook would make, to kubectl, with comments kept', () => {
  const service = 'apiVersion: v1\nkind: Service\nmetadata: { name: b }\nspec: { publishNotReadyAddresses: yes }\n';
  const { yaml, problems } = inject(`${deployment}---\n${service}`);
  expect(problems).toEqual([]);
  const [before] = objectsOf(deployment);
  const { pod } = injectPod(
    { ...before.spec.template, metadata: { labels: before.spec.selector.matchLabels } },
    { namespace: 'default' },
    injectorSettings,
  );
  expect(objectsOf(yaml)).toEqual([{ ...before, spec: { ...before.spec, template: pod } }, ...objectsOf(service)]);
  expect(yaml).toContain('# The shop');
  expect(yaml).toContain('# the main one');
  expect(inject(yaml).yaml).toBe(yaml);
});

test('Pods, CronJobs and the items of a JSON List get a sidecar, and look-alikes do not', () => {
  const pod = { metadata: { name: 'p', labels: { app: 'p' } }, spec: { containers: [{ name: 'app' }] } };
  const items = [
    { apiVersion: 'v1', kind: 'Pod', ...pod },
    { apiVersion: 'batch/v1', kind: 'CronJob', spec: { jobTemplate: { spec: { template: pod } } } },
    { apiVersion: 'batch.example.com/v1', kind: 'Job', spec: { template: pod } },
  ];
  const { yaml, warnings } = inject(JSON.stringify({ apiVersion: 'v1', kind: 'List', items }));
  const output = parse(yaml);
  expect(formatProblems(warnings)).toContain('"batch.example.com/v1 Job" is not a built-in workload');
  expect(output.items.map((item) => JSON.stringify(item).includes('lanemesh-sidecar'))).toEqual([true, true, false]);
});

test('mistakes are named with their lines', () => {
  const broken = 'apiVersion: apps/v1\nkind: Deployment\nspec:\n  template:\n    spec:\n      containers: app\n';
  const wrong = deployment.replace('annotations:', 'annotations: { lanemesh.io/capture: no }');
  expect(formatProblems(inject(`${broken}---\n${wrong}`).problems)).toMatch(
    /^app.yaml:6: spec.template.spec.containers: must be a list.*\napp.yaml:9: Deployment b: lanemesh.io\/capture: must be one of/,
  );
});
