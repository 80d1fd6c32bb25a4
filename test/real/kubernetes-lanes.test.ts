import { springImages } from '../../scripts/cluster/project-images.js';
import { clusterForFile } from './kubernetes/cluster.js';
import { imageCases } from './kubernetes/image-cases.js';
import { serviceCases } from './kubernetes/service-cases.js';
import { springCases } from './kubernetes/spring-cases.js';
import { installAsInWalkthrough, walkthroughCases } from './kubernetes/walkthrough-cases.js';

const cluster = clusterForFile({ images: springImages, prepare: () => installAsInWalkthrough(cluster) });

walkthroughCases(cluster);
imageCases(cluster);
springCases(cluster);
serviceCases(cluster);
