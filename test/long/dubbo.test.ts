import { join } from 'node:path';
import { condaEnvironment } from '../../scripts/servers/conda.js';
import { dubboCases } from '../real/java/dubbo-cases.js';

const java8 = async () => join(await condaEnvironment('openjdk', '8.0.412'), 'bin/java');

dubboCases({
  title: 'Dubbo 3.2',
  version: '3.2.16',
  ways: ['dubbo-interface', 'dubbo-application', 'tri-interface', 'tri-application', 'dubbo-interface-simplified'],
});

// Triple came with Dubbo 3.
dubboCases({
  title: 'Dubbo 2.7 on Java 8',
  version: '2.7.23',
  ways: ['dubbo-interface', 'dubbo-application', 'dubbo-interface-simplified'],
  java: java8,
});
