import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { IMAGE } from '../../../injector/plan.js';
import { chart, until } from './cluster.js';
import { podOf } from './manifests.js';

export function imageCases(cluster) {
  let count = 0;

  /** Runs the image to its end, confined as the chart confines it. */
  async function outputOf(container) {
    const name = `image-${++count}`;
    const securityContext = { readOnlyRootFilesystem: true, capabilities: { drop: ['ALL'] } };
    const spec = { restartPolicy: 'Never', securityContext: { runAsNonRoot: true } };
    await cluster.apply(podOf(name, {}, { name: 'app', image: 'lanemesh:0.2.0', securityContext, ...container }, spec));
    await until(async () => expect((await cluster.pod('default', name)).status.phase).toMatch(/Succeeded|Failed/));
    const pod = await cluster.pod('default', name);
    const output = await cluster.logs(pod, 'app');
    await cluster.api.delete(pod.path);
    expect(pod.status.phase, output).toBe('Succeeded');
    return output;
  }

  describe('the image', () => {
    test("has the injector's paths, and no build tools", async () => {
      expect(await outputOf({ command: [...IMAGE.command, '--help'] })).toBe(await outputOf({ args: ['--help'] }));
      expect(await outputOf({ command: ['ls', IMAGE.agents] })).toBe(
        'lanemesh-agent.jar\nlanemesh-extension.jar\nopentelemetry-javaagent.jar\nregister.mjs\n',
      );
      const packages = (await outputOf({ command: ['ls', '/opt/lanemesh/node_modules'] })).split('\n');
      expect(packages).toContain('zod');
      expect(packages).not.toContain('typescript');
    });

    test("has the chart's version, and its commands load without the development packages", async () => {
      const version = (await outputOf({ command: ['lanemesh', 'version'] })).trim();
      expect(readFileSync(join(chart, 'Chart.yaml'), 'utf8')).toContain(`appVersion: ${version}\n`);
      for (const name of ['controller', 'gateway', 'inject']) {
        expect(await outputOf({ args: [name, '--help'] })).toContain('Usage');
      }
    });
  });
}
