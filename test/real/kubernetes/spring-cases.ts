import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { springDemoFolder } from '../../../scripts/servers/spring.js';
import { findTraces, flatten, rootsOf } from '../../../scripts/spring-demo/traces.js';
import { manifestOf } from '../../support/lane-objects.js';
import { eventually, SYSTEM } from './cluster.js';
import { curl } from './curl.js';
import {
  chainContainer,
  deploymentOf,
  ingressOf,
  laneOn,
  namespaceOf,
  serviceOf,
  TAG,
  variables,
} from './manifests.js';

const NACOS = `lanemesh-nacos.${SYSTEM}.svc`;
/** A request passes a sidecar on its way into an application, and again on its way out. */
const hop = (letter) => [`spring-cloud-${letter}-sidecar`, `spring-cloud-${letter}`, `spring-cloud-${letter}-sidecar`];
const TRACE_PATH = ['lanemesh-gateway', ...hop('a'), ...hop('b'), ...hop('c').slice(0, 2)];

/** The demo's manifests, with the one edit that its README asks for. */
function demoManifests() {
  const folder = join(springDemoFolder, 'manifests');
  const texts = readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'));
  return texts.join('---\n').replace('nacos.default', NACOS);
}

export function springCases(cluster) {
  const viaGateway = async (path, headers) =>
    curl(cluster.network, (await cluster.clusterIP(SYSTEM, 'lanemesh-gateway')) + path, { headers });

  /** So that the next test's applications are alone in Nacos. */
  async function removeApplications(namespace) {
    await cluster.kubectl(['-n', namespace, 'delete', 'deployments,ingresses', '--all']);
    await cluster.ready(namespace, 0);
  }

  test("the Spring demo's manifests follow the lane, and each lane's trace is whole in Jaeger", async () => {
    onTestFinished(() => removeApplications('spring'));
    await cluster.apply(namespaceOf('spring'));
    await cluster.kubectl(['-n', 'spring', 'apply', '-f', '-'], { input: demoManifests() });
    await cluster.ready('spring', 5);
    for (const path of ['/a', '/a/async']) {
      await eventually(() => viaGateway(path, ['canary: gray'])).toBe('Agray -> B -> Cgray');
      await eventually(() => viaGateway(path, [])).toBe('A -> B -> C');
    }

    const jaeger = `http://127.0.0.1:${await cluster.network.expose(16686, await cluster.clusterIP(SYSTEM, 'lanemesh-jaeger'))}`;
    const servicesIn = (root) =>
      flatten(root)
        .map(({ service }) => service)
        .filter((name, i, all) => name !== all[i - 1]);
    for (const lane of ['base', 'gray']) {
      const traces = async () =>
        (await findTraces(jaeger, { 'lanemesh.lane': lane })).map((trace) => rootsOf(trace).map(servicesIn));
      await eventually(traces).toContainEqual([TRACE_PATH]);
    }
  });

  test("MSE's Deployments, with their labels unchanged, follow a lane until it is disabled", async () => {
    onTestFinished(() => removeApplications('default'));
    const deployment = (letter, port, tag, container) => {
      const service = `spring-cloud-${letter}`;
      const name = tag ? `${service}-${tag}` : service;
      const labels = {
        ...(tag && { [TAG]: tag }),
        app: name,
        msePilotCreateAppName: service,
        msePilotAutoEnable: 'on',
      };
      const livenessProbe = { tcpSocket: { port }, initialDelaySeconds: 30, periodSeconds: 60 };
      return deploymentOf(name, labels, {
        ...container,
        name: service,
        ports: [{ containerPort: port }],
        livenessProbe,
      });
    };
    const env = variables({ 'spring.cloud.nacos.discovery.server-addr': NACOS });
    const a = chainContainer('A', 20001, 'http://sc-b:20002/b');
    // B is a JVM, so only the mounted agent carries the lane to C. The only C that Spring finds in Nacos is the gray one.
    await cluster.apply([
      deployment('a', 20001, '', a),
      deployment('a', 20001, 'gray', a),
      deployment('b', 20002, '', { image: 'spring-demo-b:1.0.0', env }),
      deployment('c', 20003, '', chainContainer('C', 20003)),
      deployment('c', 20003, 'gray', { image: 'spring-demo-c:1.0.0', env }),
      serviceOf('sc-a', 'spring-cloud-a', 20001),
      serviceOf('sc-b', 'spring-cloud-b', 20002),
      ingressOf('mse.test', 'sc-a', 20001),
    ]);
    const pods = await cluster.ready('default', 5);
    for (const { status } of pods) {
      expect(status.initContainerStatuses.map(({ name }) => name)).toEqual(
        ['agent', 'capture', 'sidecar'].map((name) => `lanemesh-${name}`),
      );
    }

    const services = ['a', 'b', 'c'].map((letter) => `spring-cloud-${letter}`);
    await cluster.apply([manifestOf('LaneGroup', 'shop', { services }), laneOn('canary', 'gray')]);
    const chain = (...headers) => viaGateway('/a', ['host: mse.test', ...headers]);
    await eventually(() => chain('canary: gray')).toBe('Agray -> B -> Cgray');
    expect(await chain()).toBe('A -> B -> C');
    await eventually(() => cluster.kubectl(['get', 'lanes'])).toMatch(
      /TAG +ENABLED +RULE +INSTANCES.*\ngray +shop +gray +true +header canary equals gray +2 .*Ready/,
    );
    const nacos = await cluster.clusterIP(SYSTEM, 'lanemesh-nacos');
    const listed = await cluster.network.run('curl', [
      '-s',
      '--noproxy',
      '*',
      `${nacos}:8848/nacos/v1/ns/instance/list?serviceName=sc-C`,
    ]);
    expect(JSON.parse(listed).hosts).toMatchObject([{ metadata: { [TAG]: 'gray' } }]);

    await cluster.kubectl(['patch', 'lane', 'gray', '--type=merge', '-p', '{"spec": {"enabled": false}}']);
    await eventually(() => chain('canary: gray')).toBe('A -> B -> C');
  });
}
