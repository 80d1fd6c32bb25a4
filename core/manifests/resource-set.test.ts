import { expect, test } from 'vitest';
import { z } from 'zod';
import { parseFields } from '../schema/parse-fields.js';
import { parseManifests } from './parse-manifests.js';
import { formatProblems } from './problem.js';
import { ResourceSet } from './resource-set.js';

const line = (kind, name, spec) =>
  `--- {apiVersion: lanemesh.io/v1alpha1, kind: ${kind}, metadata: {name: ${name}}, spec: {${spec}}}`;
const setOf = (lines, options?) => ResourceSet.from(parseManifests(lines.join('\n'), 'f'), options);

test('a group with a mistake still exists, and a lane with one still needs its group', async () => {
  const set = await setOf([
    line('LaneGroup', 'shop', 'services: []'),
    line('Lane', 'a', 'group: shop'),
    line('Lane', 'b', 'group: gone, ratio: 200'),
  ]);
  expect(formatProblems([...set.problems, ...set.check()]).split('\n')).toEqual([
    'f:1: spec.services: must not be empty',
    'f:3: spec.ratio: must be at most 100, not 200',
    'f:3: spec.group: there is no LaneGroup "gone" in namespace default',
  ]);
});

test("a plugin check reports by line, and keeps the zeros in a plugin's config", async () => {
  const checkPlugin = async ({ spec }, sourceText) => {
    const schema = z.strictObject({ key: z.string() });
    const { input, problems } = parseFields(schema, spec.config, { at: ['spec', 'config'], sourceText });
    return { config: input, problems };
  };
  const lines = [
    line('Plugin', 'a', 'type: t, config: {key: 007}'),
    line('Plugin', 'b', 'type: t, config: {kye: x}, targets: 1'),
  ];
  const set = await setOf(lines, { checkPlugin });
  expect(set.resources.map(({ spec }) => spec.config)).toEqual([{ key: '007' }]);
  expect(formatProblems(set.problems)).toMatch(/^f:2: spec.targets: .*\nf:2: spec.config.kye: .* "key"\?$/);
});

test('a lane is not told that its group is missing while a document is unreadable', async () => {
  const set = await setOf([line('LaneGroup', 'shop', 'services: *a'), line('Lane', 'a', 'group: shop')]);
  expect([...set.problems, ...set.check()].map((problem) => problem.line)).toEqual([1]);
});
