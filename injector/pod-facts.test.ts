import { expect, test } from 'vitest';
import { readAnnotations } from './annotations.js';
import { podFactFlags } from './pod-facts.js';

function flagsFor({ labels = {}, annotations = {}, spec = {}, kind = undefined }) {
  const pod = { metadata: { labels, annotations }, spec: { containers: [], ...spec } };
  return podFactFlags(pod, readAnnotations(annotations).values, kind).filter((flag) => !/^--(pod|node)=/.test(flag));
}

test.each([
  [{ 'app.kubernetes.io/name': 'a', 'app.kubernetes.io/component': 'api', 'app.kubernetes.io/instance': 'x' }, 'api/x'],
  [{ app: 'harbor', component: 'core', release: 'hub', heritage: 'Helm' }, 'core/hub'],
  [{ app: 'guestbook', tier: 'canary', release: 'canary' }, '/'],
  [{ app: 'cart' }, '/'],
])('the labels %j give the program %s', (labels, program) => {
  expect(flagsFor({ labels })).toEqual([`--program=${program}`]);
});

test.each(['lanemesh.io/service', 'msePilotCreateAppName'])('%s names one program outright', (label) => {
  expect(flagsFor({ labels: { [label]: 'cart', app: 'shop', component: 'api' } })).toEqual([]);
});

test("a StatefulSet's pod or template is stateful, and so is a pod with a name of its own in DNS", () => {
  expect(flagsFor({ labels: { 'statefulset.kubernetes.io/pod-name': 'db-0' } })).toEqual(['--stateful']);
  expect(flagsFor({ kind: 'StatefulSet' })).toEqual(['--stateful']);
  expect(flagsFor({ spec: { hostname: 'worker-3', subdomain: 'job' } })).toEqual(['--stateful']);
  expect(flagsFor({ kind: 'Deployment', spec: { hostname: 'fixed' } })).toEqual([]);
});

test("instance paths come from the annotation and from Prometheus's", () => {
  const annotations = { 'lanemesh.io/instance-paths': '/admin/, /$(x)', 'prometheus.io/path': 'stats?format=text' };
  expect(flagsFor({ annotations })).toEqual(['--instance-paths=/admin/*,/$$(x),/stats']);
  expect(flagsFor({ annotations: { 'prometheus.io/path': '/' } })).toEqual([]);
  expect(() => flagsFor({ annotations: { 'lanemesh.io/instance-paths': 'status' } })).toThrow('"status" is not a path');
});
