import { setFlagsFromString } from 'node:v8';

// Under steady load V8 doubles its young generation until that takes 32 MB, more than the rest of a sidecar. HTTP/1.1
// gains little from it. Its size can be set only on Node's command line, but its growth can be stopped from here.

let held = false;

export function holdYoungHeap(): void {
  held = true;
  setFlagsFromString('--semi-space-growth-factor=1');
}

/** An HTTP/2 stream allocates so much that a small young generation would nearly double its cost. */
export function releaseYoungHeap(): void {
  if (held) setFlagsFromString('--semi-space-growth-factor=2');
  held = false;
}
