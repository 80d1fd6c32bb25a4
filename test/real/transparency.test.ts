// A sidecar changes nothing but the lane: the same workloads run with and without one, and must give the same results.
import { clusterForFile, installChart } from './kubernetes/cluster.js';
import { callCases } from './transparency/call-cases.js';
import { laneCases } from './transparency/lane-cases.js';
import { outageCases } from './transparency/outage-cases.js';
import { podCases } from './transparency/pod-cases.js';

const cluster = clusterForFile({ prepare: () => installChart(cluster) });

callCases(cluster);
podCases(cluster);
laneCases(cluster);
outageCases(cluster);
