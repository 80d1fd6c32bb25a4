// Fills the cache ahead of the tests, so that no build competes with a test or counts against its time limit.
import { prepareCluster } from '../../scripts/cluster/cluster.js';
import { springImages } from '../../scripts/cluster/project-images.js';
import { jaegerBinary } from '../../scripts/servers/jaeger.js';
import { javaAgentFolder } from '../../scripts/servers/java-agent.js';
import { dubboProgram } from './java-programs.js';
import { kafkaClassPath } from './kafka.js';
import { nacosBinary } from '../../scripts/servers/nacos.js';
import { releaseBuild } from './release.js';
import { rocketmqClassPath } from './rocketmq.js';
import { springJars } from '../../scripts/servers/spring.js';
import { toolboxImage } from './toolbox-image.js';

// In turn, because they share Maven's local repository.
async function fetchWithMaven() {
  await kafkaClassPath();
  await rocketmqClassPath();
  await springJars();
  await javaAgentFolder();
  await dubboProgram('3.3.6');
}

await Promise.all([nacosBinary(), jaegerBinary(), fetchWithMaven(), releaseBuild()]);
await prepareCluster();
await Promise.all([toolboxImage(), springImages()]);
