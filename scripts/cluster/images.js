import { requireTool, runProgram } from '../servers/program.js';
import { lanemeshImage } from './project-images.js';
import { jaegerImage, nacosImage, nodeImage, pauseImage } from './stand-in-images.js';

/** What every cluster has: enough for the chart and the walkthrough. */
export async function standardImages() {
  return [await pauseImage(), await nodeImage(), await lanemeshImage(), await nacosImage(), await jaegerImage()];
}

/** Runs containerd's own client, on the images and containers of the kubelet that uses `socket`. */
export const ctr = (socket, args) =>
  runProgram(requireTool('ctr', 'containerd'), ['--address', socket, '--namespace', 'k8s.io', ...args]);

/** Gives images to a node. One of the same name is replaced, for the pods that start from now on. */
export async function loadImages(socket, images) {
  for (const { archive } of images) await ctr(socket, ['images', 'import', archive]);
}
