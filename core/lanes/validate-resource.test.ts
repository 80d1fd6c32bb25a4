import { expect, test } from 'vitest';
import { laneOf, manifestOf } from '../../test/support/lane-objects.js';
import { formatPath } from '../schema/field-problem.js';
import { isMeantAsResource, validateResource } from './validate-resource.js';

const lane = (spec, name = 'gray') => manifestOf('Lane', name, { group: 'shop', ...spec });
const when = (condition) => lane({ match: { all: [condition] } });
const mistakes = (object) =>
  validateResource(object).problems.map(({ path, message }) => `${formatPath(path)}: ${message}`);

test('what Kubernetes adds is dropped, and defaults are filled in', () => {
  const metadata = {
    name: 'gray',
    uid: 'u',
    generation: 2,
    annotations: {},
    managedFields: [],
    managedBy: 'kubernetes',
  };
  const { resource } = validateResource({ ...lane({ match: null }), metadata, status: {} }, { namespace: 'team' });
  expect(resource).toStrictEqual(
    manifestOf('Lane', 'gray', { group: 'shop', enabled: true, fallback: 'base', priority: 0 }, 'team'),
  );
});

test.each([30, '30', '30%', ' 30 % ', '30.0'])('the ratio %j is 30', (ratio) => {
  expect(validateResource(lane({ ratio })).resource).toEqual(laneOf('gray', { ratio: 30 }));
});

test.each([
  [null, ': must be a mapping'],
  [{ ...lane({}), kind: 'Rollercoaster' }, 'kind: must be one of LaneGroup, Lane, Plugin'],
  [{ ...lane({}), kind: 'lane' }, 'kind: must be Lane, not "lane"'],
  [{ ...lane({}), apiVersion: 'lanemesh.io/v1' }, 'apiVersion: must be lanemesh.io/v1alpha1'],
  [{ ...lane({}), spec: undefined }, 'spec: is required'],
  [{ ...lane({}), metadata: { name: 'a', namepsace: 'b' } }, 'did you mean "namespace"?'],
  [lane({}, 'Gray'), 'metadata.name: "Gray" is not a name'],
  [lane({}, 'base'), '"base" is reserved'],
  [lane({}, 'a'.repeat(64)), 'at most 63 characters'],
  [lane({ tag: 'base' }), 'spec.tag: "base" is reserved'],
  [lane({ tag: 'a\r\nb' }), 'spec.tag: "a\\r\\nb" is not a tag'],
  [lane({ ratio: '101%' }), 'spec.ratio: must be at most 100'],
  [lane({ ratio: '' }), 'spec.ratio: must be a number'],
  [lane({ ratio: '0,5' }), 'spec.ratio: must be a number'],
  [lane({ fallback: 'None' }), 'did you mean "none"?'],
  [lane({ sticky: { cookie: 'a' } }), 'did you mean "stickyBy"?'],
  [lane({ stickyBy: {} }), 'spec.stickyBy: needs one source'],
  [lane({ match: {} }), 'spec.match: needs one list of conditions: all, any'],
  [lane({ match: { any: [] } }), 'spec.match.any: must not be empty'],
  [lane({ routes: [] }), 'spec.routes: must not be empty'],
  [lane({ routes: [{ host: 'a.test:80' }] }), 'is not a host'],
  [lane({ routes: [{ pathPrefix: '/a/*' }] }), 'is not a path'],
  [lane({ routes: [{ pathPrefix: '/a' }, { pathPrefix: '/a/' }] }), 'spec.routes[1]: has the same host and path'],
  [when({ header: 'a' }), 'needs one operator'],
  [when({ header: 'a', cookie: 'b', equals: '' }), 'takes only one source, but has header and cookie'],
  [when({ header: 'a', equals: '', prefix: '' }), 'takes only one operator'],
  [when({ header: 'a', equals: 2 }), 'put it in quotes'],
  [when({ header: 'a', regex: '(a)\\1' }), 'is not an RE2 pattern'],
  [when({ header: 'a', percent: 0.5 }), 'must be a whole number'],
  [
    manifestOf('LaneGroup', 'g', { services: ['cart'], entry: { services: ['CART', 'crat'] } }),
    'spec.entry.services[1]: "crat" is not in spec.services; did you mean "cart"?',
  ],
  [manifestOf('Plugin', 'p', { type: 't', targets: { hosts: [] } }), 'spec.targets.hosts: must not be empty'],
])('mistake %#: $1', (object, message) => {
  expect(mistakes(object)).toEqual([expect.stringContaining(message)]);
  expect(validateResource(object).resource).toBeUndefined();
});

test('one mistake hides no other', () => {
  const object = lane({ priority: 1.5, enabled: 'maybe', routes: [{}, {}], match: { all: [{ header: 3 }] } }, 'base');
  expect(
    mistakes(object)
      .map((line) => line.split(':')[0])
      .sort(),
  ).toEqual([
    'metadata.name',
    'spec.enabled',
    'spec.match.all[0]',
    'spec.match.all[0].header',
    'spec.priority',
    'spec.routes[1]',
  ]);
});

test.each([
  ['lanemesh.io/v9', 'Other', true],
  ['lanemesh.oi/v1alpha1', 'Lane', true],
  ['v1', 'Lane', true],
  [undefined, 'LaneGroup', true],
  ['plugins.example.com/v1', 'Plugin', false],
  ['apps/v1', 'Deployment', false],
])('%s %s is ours: %s', (apiVersion, kind, ours) => expect(isMeantAsResource({ apiVersion, kind })).toBe(ours));
