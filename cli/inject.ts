import { formatProblems, refuseProblems } from '../core/manifests/problem.js';
import { injectManifests } from '../injector/inject-manifests.js';
import { defineCommand } from './command.js';
import { injectorFlags, injectorSettings } from './injector-flags.js';
import { fileFlags, readManifestFiles } from './resource-files.js';

export const command = defineCommand({
  flags: { ...fileFlags, ...injectorFlags },
  operands: '[PATH...]',
  async run(flags, operands) {
    const settings = injectorSettings(flags);
    const found = await readManifestFiles(flags, operands);
    const { yaml, warnings, problems } = injectManifests(found.manifests, flags.namespace ?? 'default', settings);
    refuseProblems([...found.problems, ...problems], 'nothing was written');
    if (warnings.length > 0) console.error(formatProblems(warnings));
    process.stdout.write(yaml);
  },
});
