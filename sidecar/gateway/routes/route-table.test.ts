import { describe, expect, test } from 'vitest';
import { Headers } from '../../proxy/headers.js';
import { literalPath } from '../matching/match-table.js';
import { compilePattern } from '../matching/pattern.js';
import { ValueMatch } from '../matching/value-match.js';
import { RouteTable } from './route-table.js';

const header = (name, expected) => new ValueMatch('header', name, expected);
const query = (name, expected) => new ValueMatch('query', name, expected);
const prefix = (path, more = {}) => ({ path: literalPath('prefix', path), ...more });
const exact = (path, more = {}) => ({ path: literalPath('exact', path), ...more });

function route(name, matches, more = {}) {
  return { name: { ingress: name, path: '' }, host: { name: '' }, matches: [matches].flat(), ...more };
}

/** Gives a function from a request, such as `GET a.test/x`, to the name of its route. */
function tableOf(...routes) {
  const table = new RouteTable();
  table.update({ routes });
  return (line, headers = {}, listener = 'http') => {
    const [, method, authority, target] = /^(\w+) ([^/]*)(.*)$/.exec(line);
    return table.find({ method, authority, target, headers: Headers.from(headers) }, listener)?.name.ingress;
  };
}

describe.each(['exact', 'prefix', 'start'])('among equal %s paths', (kind) => {
  const path = literalPath(kind, '/a');
  const routes = [
    route('plain', { path }),
    route('one query', { path, values: [query('p', '1')] }),
    route('two queries', { path, values: [query('p', '1'), query('q', '1')] }),
    route('one header', { path, values: [header('X-One', '1')] }),
    route('header and query', { path, values: [header('x-one', '1'), query('r', '1')] }),
    route('two headers', { path, values: [header('x-one', '1'), header('x-two', '1')] }),
    route('method', { path, method: 'POST' }),
  ];

  test.each([
    ['rising', [0, 1, 2, 3, 4, 5, 6]],
    ['falling', [6, 5, 4, 3, 2, 1, 0]],
    ['mixed', [3, 0, 6, 1, 5, 2, 4]],
  ])('a method wins, then the most headers, then the most query parameters (added in %s order)', (_, order) => {
    const find = tableOf(...order.map((i) => routes[i]));
    const both = { 'x-one': '1', 'x-two': '1' };
    expect(find('POST /a?p=1&q=1&r=1', both)).toBe('method');
    expect(find('GET /a?p=1&q=1&r=1', both)).toBe('two headers');
    expect(find('GET /a?p=1&q=1&r=1', { 'x-one': '1' })).toBe('header and query');
    expect(find('GET /a?p=1&q=1', { 'x-one': '1' })).toBe('one header');
    expect(find('GET /a?p=1&q=1', { 'x-two': '1' })).toBe('two queries');
    expect(find('GET /a?p=1&q=2')).toBe('one query');
    expect(find('GET /a?q=1', { 'x-one': '2' })).toBe('plain');
  });

  test('the first of two that rank alike stands', () => {
    const find = tableOf(...['a', 'b', 'c'].map((name) => route(name, { path, values: [header(name, '1')] })));
    expect(find('GET /a', { c: '1', b: '1', a: '1' })).toBe('a');
    expect(find('GET /a', { c: '1', b: '1' })).toBe('b');
    expect(find('GET /a')).toBeUndefined();
  });
});

test('the path counts before any condition, and a request that fails a condition goes on to a shorter path', () => {
  const find = tableOf(
    route('root', prefix('/', { method: 'GET', values: [header('x', '1')] })),
    route('long', prefix('/a/b', { values: [query('v', '2')] })),
    route('short', prefix('/a/')),
    route('exact', exact('/a/b', { method: 'PUT' })),
  );
  expect(find('PUT /a/b?v=2')).toBe('exact');
  expect(find('GET /a/b?v=2', { x: '1' })).toBe('long');
  expect(find('GET /a/b', { x: '1' })).toBe('short');
  expect(find('GET /ab', { x: '1' })).toBe('root');
  expect(find('GET /ab')).toBeUndefined();
});

test('a route takes a request that meets any of its matches, by text or by pattern', () => {
  const byPattern = prefix('/', { values: [header('x-user', compilePattern('^test-\\d+$'))] });
  const find = tableOf(route('either', [byPattern, prefix('/', { values: [query('city', 'Köln')] })]));
  expect(find('GET /', { 'x-user': 'test-7' })).toBe('either');
  expect(find('GET /?city=K%C3%B6ln')).toBe('either');
  expect(find('GET /?city=Bonn', { 'x-user': 'a-test-7' })).toBeUndefined();
});

test('another spelling of a path does not get round a guarded route that has conditions', () => {
  const find = tableOf(
    route('open', prefix('/')),
    route('admin', prefix('/admin', { method: 'POST' }), { guarded: true }),
  );
  for (const path of ['/x/../admin', '/%61dmin', '/admin%2Fx', '/admin;x']) {
    expect([find(`POST ${path}`), find(`GET ${path}`)], path).toEqual(['admin', 'open']);
  }
});

test('a listener serves the routes that are bound to it, and those that are bound to none', () => {
  const find = tableOf(
    route('internal', prefix('/'), { host: { name: 'a.test' }, listeners: ['internal'] }),
    route('secure', prefix('/pay'), { listeners: ['https', 'internal'] }),
    route('anywhere', prefix('/')),
  );
  const onEach = (line) => ['internal', 'https', 'http'].map((listener) => find(line, {}, listener));
  expect(onEach('GET b.test/pay')).toEqual(['secure', 'secure', 'anywhere']);
  // A host whose routes are all elsewhere does not exist on this listener.
  expect(onEach('GET a.test/')).toEqual(['internal', 'anywhere', 'anywhere']);
});

test('the narrowest host decides, and only one that falls through passes requests to a wider one', () => {
  const on = (name, path, fallsThrough) => route(name, prefix(path), { host: { name, fallsThrough } });
  const find = tableOf(
    on('**.test', '/', true),
    on('**.shop.test', '/shop', true),
    on('*.one.test', '/', false),
    on('open.shop.test', '/own', true),
    on('shut.shop.test', '/own', false),
  );
  expect(find('GET a.b.shop.test/shop')).toBe('**.shop.test');
  expect(find('GET shop.test/shop')).toBe('**.test');
  expect([find('GET a.one.test/'), find('GET a.b.one.test/')]).toEqual(['*.one.test', '**.test']);
  expect(['/own', '/shop', '/'].map((path) => find(`GET open.shop.test${path}`))).toEqual([
    'open.shop.test',
    '**.shop.test',
    '**.test',
  ]);
  expect([find('GET shut.shop.test/shop'), find('GET test/')]).toEqual([undefined, undefined]);
});
