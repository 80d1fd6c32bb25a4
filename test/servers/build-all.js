// Fills the cache ahead of the tests, so that no build competes with a test or counts against its time limit.
import { jaegerBinary } from '../../scripts/servers/jaeger.js';
import { kafkaClassPath } from './kafka.js';
import { kubernetesBinary, kubernetesTools } from '../../scripts/servers/kubernetes-binaries.js';
import { nacosBinary } from '../../scripts/servers/nacos.js';
import { releaseBuild } from './release.js';
import { rocketmqClassPath } from './rocketmq.js';
import { springJars } from '../../scripts/servers/spring.js';

// In turn, because they share micromamba's package cache.
async function fetchKubernetes() {
  await kubernetesTools();
  await kubernetesBinary('kube-apiserver');
  await kubernetesBinary('kube-controller-manager');
}

// In turn, because they share Maven's local repository.
async function fetchWithMaven() {
  await kafkaClassPath();
  await rocketmqClassPath();
  await springJars();
}

await Promise.all([nacosBinary(), jaegerBinary(), fetchKubernetes(), fetchWithMaven(), releaseBuild()]);
