import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { chainOf } from '../support/mesh.js';
import { root, Scope, startProcess } from '../support/processes.js';

const scope = new Scope();
afterAll(scope.close);

test("two users see two front ends, and the gray one's fetch takes the gray chain", async () => {
  const demo = startProcess(process.execPath, [
    join(root, 'examples/frontend-demo/start.js'),
    '--listen',
    '127.0.0.1:0',
  ]);
  scope.defer(() => demo.stop());
  const [, url, routes] = await demo.printed(/Open (\S+) .* Edit (\S+) /);
  const browser = await launchBrowser();
  scope.defer(() => browser.close());

  const shown = async (page) => {
    await page.waitForSelector('output:not(:empty)');
    return [await page.textContent('h1'), chainOf(await page.textContent('output'))];
  };
  const logIn = async (user, address) => {
    const page = await browser.newPage();
    page.setDefaultTimeout(120_000);
    await page.goto(address);
    await shown(page);
    const chunks = [];
    page.on('request', (request) => chunks.push(...(/shop-\w+/.exec(request.url()) ?? [])));
    await Promise.all([page.waitForEvent('load'), page.click(`button[value="${user}"]`)]);
    return { page, seen: [...(await shown(page)), ...chunks] };
  };

  expect((await logIn('00000001', url)).seen).toEqual(['The shop', 'A B C', 'shop-base']);
  // Under this name the browser sends no Sec-Fetch headers, as for any site on plain HTTP.
  const beta = await logIn('00000002', url.replace('127.0.0.1', 'shop.test'));
  expect(beta.seen).toEqual(['The new shop', 'Agray B Cgray', 'shop-gray']);

  writeFileSync(routes, readFileSync(routes, 'utf8').replace('enabled: true', 'enabled: false'));
  await expect
    .poll(async () => chainOf(await beta.page.evaluate(async () => (await fetch('/a')).text())))
    .toBe('A B C');
  await beta.page.reload();
  expect(await shown(beta.page)).toEqual(['The shop', 'A B C']);
});
