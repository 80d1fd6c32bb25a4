// Fills the cache ahead of the tests, so that no build competes with a test or counts against its time limit.
import { envoyBinary } from './envoy.js';
import { jaegerBinary } from './jaeger.js';
import { kafkaClassPath } from './kafka.js';
import { kubernetesBinary, kubernetesTools } from './kubernetes-binaries.js';
import { nacosBinary } from './nacos.js';
import { rocketmqClassPath } from './rocketmq.js';
import { springJars } from './spring.js';

async function buildWithGo() {
  await jaegerBinary();
  // In turn, because the second reuses most of what the first compiled.
  await kubernetesBinary('kube-apiserver');
  await kubernetesBinary('kube-controller-manager');
}

await Promise.all([nacosBinary(), buildWithGo(), kubernetesTools(), envoyBinary()]);
// In turn, because they share Maven's local repository.
await kafkaClassPath();
await rocketmqClassPath();
await springJars();
