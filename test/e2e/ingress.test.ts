import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { families } from '../../sidecar/gateway/ingress/annotations/families.js';
import { ingressCases } from '../support/ingress/cases.js';
import { fileSource, startRig } from '../support/ingress/rig.js';
import { root, Scope } from '../support/processes.js';

const scope = new Scope();
let rig;
beforeAll(async () => {
  rig = await startRig(scope, fileSource(scope));
});
afterAll(scope.close);

ingressCases(() => rig.stage());

test('the cases use every annotation', () => {
  const folder = join(root, 'test/support/ingress');
  const text = readdirSync(folder)
    .map((file) => readFileSync(join(folder, file), 'utf8'))
    .join('');
  const names = Object.values(families).flatMap(({ keys }) => Object.keys(keys));
  expect(names.filter((name) => !text.includes(`'${name}'`) && !text.includes(` ${name}: `))).toEqual([]);
});
