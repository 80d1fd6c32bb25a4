import { expect, onTestFinished, test } from 'vitest';
import { echoServer } from '../support/http.js';
import { Mesh } from '../support/mesh.js';
import { lanemesh, Scope } from '../support/processes.js';

test("a sidecar in a JVM's environment takes the tag from there, and the doctor says that --tag disagrees", async () => {
  const scope = new Scope();
  onTestFinished(scope.close);
  const mesh = new Mesh(scope);
  const env = { JAVA_OPTS: '-Xmx1g -Dalicloud.service.tag=gray' };
  const sidecar = await mesh.sidecar({ service: 'cart', tag: 'base', app: await scope.listen(echoServer()), env });
  await mesh.settled();

  expect((await sidecar.config()).services['default/cart']).toMatchObject([{ tag: 'gray' }]);
  const { stdout } = await lanemesh(['doctor', '--store', mesh.store]);
  expect(stdout).toContain('-Dalicloud.service.tag says gray, and --tag says base');
});
