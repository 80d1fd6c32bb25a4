// The demo and its console in Chromium, as a person uses them. With CONSOLE_SCREENSHOTS=DIR it also saves what it saw.
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { writeWhole } from '../../core/store/write-whole.js';
import { launchBrowser } from '../support/browser.js';
import { send } from '../support/http.js';
import { chainOf } from '../support/mesh.js';
import { bin, lanemesh, Scope } from '../support/processes.js';

const scope = new Scope();
const complaints = [];
let browser;

beforeAll(async () => {
  browser = await launchBrowser();
  scope.defer(() => browser.close());
});
afterAll(scope.close);
afterEach(() => expect(complaints.splice(0)).toEqual([]));

/** A page that may throw nothing, break no policy, and ask nobody but the console. */
async function newPage(url) {
  const page = await browser.newPage({ viewport: { width: 1360, height: 960 }, reducedMotion: 'reduce' });
  page.setDefaultTimeout(180_000);
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on(
    'console',
    (message) => /Content Security Policy|Trusted/.test(message.text()) && complaints.push(message.text()),
  );
  page.on('request', (request) => request.url().startsWith(url) || complaints.push(request.url()));
  return page;
}

async function screenshot(page, name, options = {}) {
  const folder = process.env.CONSOLE_SCREENSHOTS;
  if (folder) await page.screenshot({ path: join(folder, `${name}.png`), ...options });
}

const click = (within, name) => within.getByRole('button', { name, exact: true }).click();
const fill = (within, label, value) => within.getByLabel(label, { exact: true }).fill(value);

describe('in the demo', () => {
  let page, gateway, store;
  const chain = async (headers = {}) => chainOf((await send(gateway, '/a', { headers })).text);
  const lane = (name) => page.getByRole('article', { name: `Lane ${name}` });
  const stored = async (name) =>
    JSON.parse((await lanemesh(['get', 'lane', name, '-o', 'json', '--store', store])).stdout);

  beforeAll(async () => {
    const dir = scope.folder();
    store = `dir:${dir}`;
    // The console must find another port.
    const taken = await scope.listen(createServer());
    const demo = scope.start(process.execPath, [
      bin,
      'demo',
      '--dir',
      dir,
      '--listen',
      '127.0.0.1:0',
      '--console',
      `127.0.0.1:${taken}`,
    ]);
    const [url] = await demo.printed(/http:\/\/127\.0\.0\.1:\d+\/$/m);
    gateway = Number((await demo.printed(/curl 127\.0\.0\.1:(\d+)/))[1]);
    page = await newPage(url);
    await page.goto(url);
  });
  afterAll(() => page?.close());

  test('a person sees traffic in each lane, starts a rollout, makes Cgray fail, and sees the lane turn itself off', async () => {
    await page.getByRole('switch', { name: 'Send traffic' }).click();
    for (const name of [
      'base: gateway to a (base)',
      'base: b (base) to c (base)',
      'gray: gateway to a (gray)',
      'gray: a (gray) to b (base)',
      'gray: b (base) to c (gray)',
    ]) {
      await page.getByRole('img', { name }).waitFor({ state: 'attached' });
    }
    await page
      .getByRole('group', { name: 'Row of gray' })
      .getByText(/\/s fall back to base/)
      .waitFor();
    await page
      .getByRole('figure', { name: 'Requests' })
      .getByText(/gray [\d.]+\/s/)
      .waitFor();

    await click(lane('gray'), 'Start a rollout');
    const yaml = page.getByLabel('YAML');
    await expect.poll(() => yaml.inputValue()).toContain('- { ratio: 25, duration: 5m }');
    // On a busy machine Cgray, which has served less and is less optimised, can really be slower.
    await yaml.fill((await yaml.inputValue()).replace('rollout:', 'rollout:\n    latencyTolerance: 10000'));
    await screenshot(page, 'editor');
    await click(page, 'Start the rollout');
    await lane('gray').getByText('Rolling out').waitFor();
    await expect.poll(chain).toBe('Agray B Cgray');
    const written = await stored('gray');
    await lane('gray')
      .getByText(process.env.CONSOLE_SCREENSHOTS ? /as well as base/ : /Too few requests|as well as base/)
      .waitFor();
    await page.getByText('No problems').waitFor();
    await screenshot(page, 'rollout');

    await page.getByRole('switch', { name: 'Make Cgray fail' }).click();
    const banner = page.getByRole('alert').filter({ hasText: 'Lane gray was rolled back and is off' });
    expect(await banner.textContent()).toMatch(
      /service c had [\d.]+% errors in [\d,]+ requests, against 0% in [\d,]+ on base/,
    );
    await screenshot(page, 'rolled-back', { fullPage: true });
    await expect.poll(() => chain({ canary: 'gray' })).toBe('A B C');
    expect(await stored('gray')).toEqual(written);

    await page.getByRole('switch', { name: 'Make Cgray fail' }).click();
    await page.getByRole('switch', { name: 'Make Cgray fail', checked: false }).waitFor();
    await page.getByRole('switch', { name: 'Send traffic' }).click();
    await click(lane('gray'), 'Retry');
    await expect.poll(() => chain({ canary: 'gray' })).toBe('Agray B Cgray');
  });

  test('a lane is made, explained, disabled and deleted, and its text stays text', async () => {
    const markup = '<img src=x onerror=alert(1)>';
    await click(page, 'New lane');
    const editor = page.getByRole('dialog');
    await fill(editor, 'Name', 'testers');
    await editor.getByText('Matches no instance. In use: gray').waitFor();
    await fill(editor, 'Tag', 'gray');
    await editor.getByText('Matches 2 instances, of a, c').waitFor();
    await fill(editor, 'Key', 'team');
    await fill(editor, 'Value', markup);
    await fill(editor, 'Ratio', 'lots');
    await editor.getByText(/spec.ratio: must be a number, not "lots"/).waitFor();
    await fill(editor, 'Ratio', '');
    await click(editor, 'Create');
    await lane('testers').getByText(`header team equals ${markup}`).waitFor();
    await expect.poll(() => chain({ team: markup })).toBe('Agray B Cgray');

    await fill(page, 'URL', 'localhost/a');
    await fill(page, 'Headers', `team: ${markup}`);
    await click(page, 'Explain');
    await page.getByRole('heading', { name: 'Goes to testers' }).waitFor();
    await page.getByText('it needs header canary equals gray, but the request has none').waitFor();
    await page.emulateMedia({ colorScheme: 'dark' });
    await screenshot(page, 'dark', { fullPage: true });
    await page.setViewportSize({ width: 420, height: 900 });
    await expect.poll(() => page.evaluate('document.documentElement.scrollWidth')).toBe(420);
    await screenshot(page, 'narrow', { fullPage: true });

    await page.getByRole('switch', { name: 'Enable testers' }).click();
    await lane('testers').getByText('Disabled').waitFor();
    expect((await stored('testers')).spec.enabled).toBe(false);
    await click(lane('testers'), 'Edit');
    await click(editor, 'Delete');
    await click(editor, 'Really delete testers');
    await lane('testers').waitFor({ state: 'detached' });
  });
});

test('on its own it loads, asks for its token, says what to do first, links to traces, and notices its server going', async () => {
  const token = 'a-token-for-this-test';
  const store = ['--store', `dir:${scope.folder()}`];
  const flags = ['--listen', '127.0.0.1:0', '--console-token', token, '--jaeger-url', 'http://jaeger.test:16686/'];
  const server = scope.start(process.execPath, [bin, 'console', ...flags, ...store, '--scrape-interval', '200ms']);
  const [url] = await server.printed(/http:\S+/);
  const page = await newPage(url);

  let release;
  const held = new Promise((resolve) => (release = resolve));
  await page.route('**/api/overview', (route) => held.then(() => route.continue()), { times: 1 });
  await page.goto(url);
  await page.getByRole('status', { name: 'Loading' }).waitFor();
  await screenshot(page, 'loading');
  release();

  await fill(page, 'Token', 'wrong');
  await click(page, 'Open the console');
  await page.getByText('That is not the token').waitFor();
  await screenshot(page, 'token');
  await fill(page, 'Token', token);
  await click(page, 'Open the console');
  await page.getByRole('heading', { name: 'No lane groups yet' }).waitFor();
  await screenshot(page, 'empty');

  await lanemesh(['apply', '-f', join(import.meta.dirname, '../../examples/lanes-demo/lanes.yaml'), ...store]);
  const link = new URL(await page.getByRole('link', { name: 'Traces' }).getAttribute('href'));
  expect([link.origin + link.pathname, ...link.searchParams.values()]).toEqual([
    'http://jaeger.test:16686/search',
    'a',
    '{"lanemesh.lane":"gray"}',
  ]);
  await page.getByText('Lane gray has no healthy instance').waitFor();

  expect(await server.stop()).toBe(0);
  await page.getByText("The console's server does not answer").waitFor();
  await screenshot(page, 'error', { fullPage: true });
});

test('it is not Live while a document cannot be read, and says which and why', async () => {
  const folder = scope.folder();
  const store = ['--store', `dir:${folder}`];
  const writeRollouts = (formatVersion) =>
    writeWhole(join(folder, 'rollouts.json'), JSON.stringify({ formatVersion, items: [] }));
  await lanemesh(['apply', '-f', join(import.meta.dirname, '../../examples/lanes-demo/lanes.yaml'), ...store]);
  await writeRollouts(2);
  const flags = ['--listen', '127.0.0.1:0', '--scrape-interval', '200ms'];
  const server = scope.start(process.execPath, [bin, 'console', ...flags, ...store]);
  const [url] = await server.printed(/http:\S+/);
  const page = await newPage(url);
  await page.goto(url);
  const state = () => page.locator('header.top .pill').textContent();
  const reason = page.getByRole('alert').filter({ hasText: /"rollouts" document has format version 2/ });
  const gray = page.getByRole('article', { name: 'Lane gray' });

  await expect.poll(state).toBe('Store unreadable');
  expect([await reason.count(), await gray.count()]).toEqual([1, 0]);
  await screenshot(page, 'unreadable');

  await writeRollouts(1);
  await expect.poll(state).toBe('Live');

  await writeRollouts(2);
  await expect.poll(state).toBe('Store unreadable');
  expect([await reason.count(), await gray.count()]).toEqual([1, 1]);
  await screenshot(page, 'unreadable-later');
  await page.close();
});
