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
  expect(formatProblems(warnings)).toContain('Job : it gets no sidecar here: a container lacks');
  expect(output.items.map((item) => JSON.stringify(item).includes('lanemesh-sidecar'))).toEqual([true, true, false]);
});

const template = { metadata: { labels: { app: 'p' } }, spec: { containers: [{ name: 'app', image: 'p:1' }] } };
const object = (apiVersion, kind, fields) => ({ apiVersion, kind, metadata: { name: 'p' }, ...fields });

test.each([
  [1, 'argoproj.io/v1alpha1', 'Rollout', { spec: { template } }],
  [0, 'argoproj.io/v1alpha1', 'Rollout', { spec: { workloadRef: { apiVersion: 'apps/v1', kind: 'Deployment' } } }],
  [1, 'apps.kruise.io/v1beta1', 'StatefulSet', { spec: { template }, status: { template } }],
  [
    1,
    'apps.kruise.io/v1alpha1',
    'UnitedDeployment',
    { spec: { template: { cloneSetTemplate: { spec: { template } } }, topology: { subsets: [{ patch: template }] } } },
  ],
  [0, 'apps.kruise.io/v1alpha1', 'SidecarSet', { spec: template.spec }],
  [2, 'batch.volcano.sh/v1alpha1', 'Job', { spec: { tasks: [{ template }, { template }] } }],
  [1, 'apps.openshift.io/v1', 'DeploymentConfig', { spec: { template: { spec: { containers: [{ name: 'app' }] } } } }],
  [
    2,
    'template.openshift.io/v1',
    'Template',
    { objects: [object('v1', 'Pod', template), object('apps/v1', 'Deployment', { spec: { template } })] },
  ],
  [1, 'v1', 'PodTemplate', { template }],
  [0, 'kyverno.io/v1', 'Policy', { spec: { rules: [{ mutate: { patchStrategicMerge: template } }] } }],
])('%i sidecars go into a %s %s', (count, apiVersion, kind, fields) => {
  const { yaml, problems, warnings } = inject(JSON.stringify(object(apiVersion, kind, fields)));
  expect([...problems, ...warnings]).toEqual([]);
  expect(JSON.stringify(parse(yaml)).split('"name":"lanemesh-sidecar"')).toHaveLength(count + 1);
  expect(parse(inject(yaml).yaml)).toEqual(parse(yaml));
});

test('a Knative Service, which may not have one, is sent to the webhook', () => {
  const service = object('serving.knative.dev/v1', 'Service', { spec: { template } });
  const { yaml, warnings } = inject(JSON.stringify(service));
  expect(parse(yaml)).toEqual(service);
  expect(formatProblems(warnings)).toMatch(/Knative refuses.*The webhook adds one/);
});

test("a LimitRange among the files sizes its own namespace's sidecars", () => {
  const limits = [{ type: 'Container', max: { cpu: 1, memory: '200Mi' } }];
  const containers = [{ name: 'app', resources: { limits: { memory: '100Mi' } } }];
  const podIn = (namespace) => object('v1', 'Pod', { metadata: { namespace }, spec: { containers } });
  const { yaml } = inject(
    JSON.stringify([object('v1', 'LimitRange', { spec: { limits } }), podIn(''), podIn('other')]),
  );
  const memoryOf = ({ spec }) => spec.initContainers[0].resources.limits.memory;
  expect(parse(yaml).slice(1).map(memoryOf)).toEqual(['200Mi', '512Mi']);
});

test('mistakes are named with their lines', () => {
  const broken = 'apiVersion: apps/v1\nkind: Deployment\nspec:\n  template:\n    spec:\n      containers: app\n';
  const wrong = deployment.replace('annotations:', 'annotations: { lanemesh.io/capture: no }');
  expect(formatProblems(inject(`${broken}---\n${wrong}`).problems)).toMatch(
    /^app.yaml:6: spec.template.spec.containers: must be a list.*\napp.yaml:9: Deployment b: lanemesh.io\/capture: must be one of/,
  );
});
