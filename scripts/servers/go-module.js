import { requireTool } from './program.js';

/** Makes a build's scratch folder a Go module, and resolves to a function that runs `go` in it. */
export async function goModule(run) {
  const path = requireTool('go', 'Go 1.26 or later');
  const go = (...args) => run(path, args, { env: { CGO_ENABLED: '0', GOFLAGS: '-mod=mod', GOWORK: 'off' } });
  await go('mod', 'init', 'scratch');
  return go;
}
