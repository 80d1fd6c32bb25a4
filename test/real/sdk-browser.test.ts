import { build } from 'esbuild';
import { createServer } from 'node:http';
import { basename } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { launchBrowser } from '../support/browser.js';
import { docExamples, writeProject } from '../support/doc-examples.js';
import { Scope } from '../support/processes.js';

const component = (text, rest = '') =>
  `import { h } from 'vue'; export default { ${rest} render() { return h('p', \`${text}\`); } };`;
const forBoth = (files) => ({ ...files('base'), ...files('gray') });
const programs = {
  ...docExamples('sdk-browser.md'),
  ...docExamples('sdk-vue.md'),
  'sdk.js': `import * as sdk from 'lanemesh/sdk/vue'; import * as vue from 'vue'; import * as router from 'vue-router';
    Object.assign(window, { sdk, vue, router }); document.body.append('ready');`,
};
const chunks = {
  'home.js': component('home'),
  ...forBoth((name) => ({
    [`checkout-${name}.js`]: `export const render = (element) => element.append('${name} checkout');`,
    [`banner-${name}.js`]: component(`${name} banner for \${this.user}`, `props: ['user'],`),
    [`cart-${name}.js`]: component(
      `${name} cart \${this.id}`,
      `props: ['id'], beforeRouteLeave() { console.warn('leaving ${name}'); },`,
    ),
    [`routes-${name}.js`]: `export default [{ path: '/', component: { render: () => '${name} table' } }];`,
  })),
};

const scope = new Scope();
let browser, files;

beforeAll(async () => {
  const folder = writeProject(scope.folder(), { ...programs, ...chunks }, ['vue', 'vue-router']);
  const { outputFiles } = await build({
    absWorkingDir: folder,
    entryPoints: Object.keys(programs),
    bundle: true,
    splitting: true,
    format: 'esm',
    outdir: 'out',
    write: false,
    define: {
      __VUE_OPTIONS_API__: 'true',
      __VUE_PROD_DEVTOOLS__: 'false',
      __VUE_PROD_HYDRATION_MISMATCH_DETAILS__: 'false',
    },
  });
  files = new Map(outputFiles.map(({ path, text }) => [`/${basename(path)}`, text]));
  browser = await launchBrowser();
  scope.defer(() => browser.close());
});
afterAll(scope.close);

/** Serves one program and opens it. `answers` replaces the answer for a path, or for a chunk by its source's name. */
async function open(program, { path = '/', version = '', lane = '', answers = {} } = {}) {
  const own = new Scope();
  onTestFinished(own.close);
  const [requested, warnings] = [[], []];
  const meta = (name, content) => (content ? `<meta name="lanemesh-${name}" content="${content}">` : '');
  const port = await own.listen(
    createServer((request, response) => {
      const name = request.url.replace(/^\/(.*)-\w{8}\.js$/, '$1');
      requested.push(name);
      if (answers[name]) return answers[name](response);
      if (files.has(request.url)) return script(files.get(request.url))(response);
      response.setHeader('content-type', 'text/html');
      response.end(
        `<!doctype html>${meta('version', version)}${meta('lane', lane)}<script type="module" src="/${program}"></script><div id="app"></div>`,
      );
    }),
  );
  const page = await browser.newPage();
  own.defer(() => page.close());
  page.on('console', (message) => message.type() === 'warning' && warnings.push(message.text()));
  page.on('pageerror', (error) => warnings.push(`uncaught: ${error.message}`));
  await page.goto(`http://127.0.0.1:${port}${path}`, { waitUntil: 'commit' });
  return {
    page,
    requested,
    warnings,
    shows: (text) => expect.poll(() => page.textContent('body')).toBe(text),
    variants: () => requested.filter((name) => /-(base|gray)$/.test(name)),
    push: (to) =>
      page.evaluate((to) => document.querySelector('#app').__vue_app__.config.globalProperties.$router.push(to), to),
  };
}
const script = (text) => (response) => response.setHeader('content-type', 'text/javascript').end(text);
const status = (code) => (response) => response.writeHead(code).end();
const json = (value) => (response) => response.end(JSON.stringify(value));

describe.each([
  ['checkout.js', '/', 'checkout', 'checkout'],
  ['banner.js', '/', 'banner', 'banner for Ada'],
  ['pages.js', '/cart/7', 'cart', 'cart 7'],
  ['tables.js', '/', 'routes', 'table'],
])('%s', (program, path, chunk, text) => {
  test.each([
    ['gray', 'gray'],
    ['', 'base'],
  ])('version "%s" shows and downloads only %s', async (version, variant) => {
    const site = await open(program, { path, version });
    await site.shows(`${variant} ${text}`);
    expect(site.variants()).toEqual([`${chunk}-${variant}`]);
    expect(site.warnings).toEqual([]);
  });

  test('shows base when the gray chunk is missing', async () => {
    const site = await open(program, { path, version: 'gray', answers: { [`${chunk}-gray`]: status(404) } });
    await site.shows(`base ${text}`);
    expect(site.warnings).toEqual([expect.stringContaining('loading variant "gray" failed')]);
  });
});

test('the lane decides when the version names no variant', async () => {
  await (await open('checkout.js', { version: '0.0.2', lane: 'gray' })).shows('gray checkout');
});

test.each([
  ['throws', 'throw new Error("broken")', 'broken'],
  ['has no default export', 'export const other = 1', 'has no default export'],
])('a chunk that %s falls back to base', async (_, code, reason) => {
  const site = await open('banner.js', { version: 'gray', answers: { 'banner-gray': script(code) } });
  await site.shows('base banner for Ada');
  expect(site.warnings).toEqual([expect.stringContaining(reason)]);
});

test.each([
  ['/?variant=red', 'red', 0],
  ['/#/page?variant=red', 'red', 0],
  ['/?variant=base', 'base', 0],
  ['/?variant=constructor', 'green', 1],
  ['/', 'green', 1],
])('%s is %s after %i API calls', async (path, variant, calls) => {
  const site = await open('experiment.js', {
    path,
    answers: { '/api/experiment': json({ data: { testId: 'green' } }) },
  });
  await site.shows(`The button is ${variant}`);
  expect(site.requested.filter((name) => name === '/api/experiment')).toHaveLength(calls);
});

test.each([
  ['answers 500', status(500), 'answered 500'],
  ['answers no JSON', script('<html>'), 'JSON'],
  ['answers an object', json({ data: { testId: {} } }), 'is not the name of a variant'],
  ['never answers', () => undefined, 'no answer within 3000 ms'],
])('an API that %s gives base', async (_, answer, reason) => {
  const site = await open('experiment.js', { answers: { '/api/experiment': answer } });
  await site.shows('The button is base');
  expect(site.warnings).toEqual([expect.stringContaining(reason)]);
});

test('a page is chosen again each time its route is entered, and keeps its own guards', async () => {
  const site = await open('pages.js');
  await site.shows('home');
  expect(site.variants()).toEqual([]);
  for (const [to, text] of [
    ['/cart/1?variant=gray#top', 'gray cart 1'],
    ['/cart/2', 'gray cart 2'],
    ['/', 'home'],
    ['/cart/3', 'base cart 3'],
  ]) {
    await site.push(to);
    await site.shows(text);
  }
  expect(site.warnings).toEqual(['leaving gray']);
});

test('uses of one API source share a call, and a failed call is made again', async () => {
  const replies = [status(503), json({ variant: 2 })];
  const site = await open('sdk.js', { answers: { '/api': (response) => replies.shift()(response) } });
  await site.shows('ready');
  const chosen = await site.page.evaluate(async () => {
    const options = { by: window.sdk.fromApi('/api'), timeout: 60_000 };
    const choose = () => window.sdk.chooseVariant(['2'], options);
    return [await choose(), ...(await Promise.all([choose(), choose()])), await choose()];
  });
  expect(chosen).toEqual(['base', '2', '2', '2']);
  expect(site.requested.filter((name) => name === '/api')).toHaveLength(2);
});

test("a route's own guard runs before anything is loaded, and an alias gets the variant", async () => {
  const site = await open('sdk.js', { version: 'gray' });
  await site.shows('ready');
  const events = await site.page.evaluate(async () => {
    const events = [];
    const variant = (name) => () => (events.push(`load ${name}`), { name, render: () => name });
    const route = { path: '/a', alias: '/b', beforeEnter: (to) => 'admitted' in to.query };
    const router = window.router.createRouter({
      history: window.router.createMemoryHistory(),
      routes: [window.sdk.variantPage(route, { base: variant('base'), gray: variant('gray') })],
    });
    await router.push('/a');
    events.push('turned away');
    await router.push('/b?admitted');
    return [...events, router.currentRoute.value.matched[0].components.default.name];
  });
  expect(events).toEqual(['turned away', 'load gray', 'gray']);
});

test('a missing base, a variant that is no function, and a failing base are errors', async () => {
  const site = await open('sdk.js');
  await site.shows('ready');
  const errors = await site.page.evaluate(() =>
    Promise.all(
      [{ gray: () => 1 }, { base: () => 1, gray: {} }, { base: () => Promise.reject(new Error('offline')) }].map(
        (variants) => window.sdk.loadVariant(variants).catch((error) => error.message),
      ),
    ),
  );
  expect(errors).toEqual([
    expect.stringContaining('variant "base" needs a function'),
    expect.stringContaining('variant "gray" needs a function'),
    'offline',
  ]);
});
