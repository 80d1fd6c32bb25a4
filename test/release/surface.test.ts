import { describe, expect, onTestFinished, test } from 'vitest';
import { root, Scope } from '../support/processes.js';
import { releases } from './fixtures.js';
import { surface } from './surface.js';

/** The default image is that of the build's own version. */
const anyVersion = (fact) => fact.replace(/ lanemesh:\d+\.\d+\.\d+$/, ' lanemesh:VERSION');

describe('all that a release offered is still offered', () => {
  test.each(Object.keys(surface))('%s', async (part) => {
    const scope = new Scope();
    onTestFinished(scope.close);
    const offered = new Set((await surface[part](root, scope)).map(anyVersion));
    for (const release of releases()) {
      const promised = release.text(`surface/${part}.txt`).trim().split('\n');
      const lost = promised.filter((fact) => !offered.has(anyVersion(fact)));
      expect(lost, `lost since ${release.commit}`).toEqual([]);
    }
  });
});
