import { resourceLabel } from '../core/lanes/resource-key.js';
import { formatProblems, refuseProblems } from '../core/manifests/problem.js';
import { defineCommand } from './command.js';
import { optional, text, toggle } from './flags.js';
import { manifestChecks } from './manifest-checks.js';
import { fileFlags, noticeSkipped, readResourceFiles } from './resource-files.js';
import { withStore } from './with-store.js';

export const command = defineCommand({
  flags: {
    ...fileFlags,
    store: optional(text('URL'), 'also check against what this store holds, as apply would'),
    'allow-cross-namespace-secrets': toggle('check Ingresses as a gateway with this flag would'),
  },
  operands: '[PATH...]',
  async run(flags, operands) {
    const files = await readResourceFiles(flags, operands);
    const stored =
      flags.store === undefined ? undefined : await withStore(flags.store, (store) => store.read('resources'));
    const problems = [...files.problems];

    // A file of lanes alone is meant for a group that is already applied, which only the store can confirm.
    const knowsGroups = stored !== undefined || [...files.named.keys()].some(({ kind }) => kind === 'LaneGroup');
    for (const problem of files.check(stored)) {
      if (knowsGroups || problem.reason !== 'MissingGroup') problems.push(problem);
      else console.error(formatProblems([{ ...problem, message: 'not checked; add its file, or --store' }]));
    }

    // Services and Secrets matter only as what an Ingress names.
    const { routes } = manifestChecks;
    const kinds = files.others.some(({ kind }) => kind === 'Ingress') ? routes.kinds : [];
    const forRoutes = files.others.filter(({ kind }) => kinds.includes(kind));
    const checked = forRoutes.filter(({ kind }) => kind === 'Ingress');
    if (checked.length > 0) {
      problems.push(
        ...(await routes.check(forRoutes, flags.namespace ?? 'default', flags['allow-cross-namespace-secrets'])),
      );
    }
    const misspelt = files.others.filter(
      ({ kind }) => kind !== 'Ingress' && /^\W*ingress\W*$/i.test(kind.normalize('NFKC')),
    );
    problems.push(...misspelt.map((manifest) => manifest.problem(['kind'], 'must be written as Ingress')));
    noticeSkipped(files.others.filter((manifest) => !kinds.includes(manifest.kind) && !misspelt.includes(manifest)));

    refuseProblems(problems);
    for (const resource of files.resources) console.log(`${resourceLabel(resource)} is valid`);
    for (const { kind, name } of checked) console.log(`${kind.toLowerCase()}/${name} is valid`);
  },
});
