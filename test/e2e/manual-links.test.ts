import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../support/processes.js';

const docs = readdirSync(join(root, 'docs'), { recursive: true }).map((name) => join('docs', String(name)));
const examples = readdirSync(join(root, 'examples')).map((name) => join('examples', name, 'README.md'));
const pages = ['README.md', 'CONTRIBUTING.md', ...docs, ...examples].filter(
  (page) => page.endsWith('.md') && existsSync(join(root, page)),
);

const proseOf = (page) => readFileSync(join(root, page), 'utf8').replace(/^```.*?^```/gms, '');
const anchorsOf = (page) =>
  [...proseOf(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test("every link between the manual's pages leads to a file, and to a heading in it", () => {
  const links = pages.flatMap((page) =>
    [...proseOf(page).matchAll(/\]\((?!\w+:)([^)#\s]*)(?:#([^)]+))?\)/g)].map(([, path, anchor]) => ({
      page,
      target: path ? join(dirname(page), path) : page,
      anchor,
    })),
  );
  const leadsNowhere = ({ target, anchor }) =>
    !existsSync(join(root, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
  expect(links.length).toBeGreaterThan(pages.length);
  expect(links.filter(leadsNowhere)).toEqual([]);
});
