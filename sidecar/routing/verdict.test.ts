import { describe, expect, test } from 'vitest';
import { CallError } from '../proxy/call.js';
import { judgeError, judgeResponse, maySendAgain } from './verdict.js';

/** Each way that an attempt can end: its verdict, and the fault or status that a route's policy may name. */
const fault = (name, delivered) => [judgeError(new CallError(name, '', delivered)), name];
const response = (status, grpcStatus) => [judgeResponse(status, grpcStatus), status];
const endings = {
  'connection refused': fault('connect'),
  'pooled connection closed, unsent': fault('stale', false),
  'pooled connection closed, sent': fault('stale', true),
  'connection broke': fault('reset'),
  'timed out': fault('timeout'),
  'not HTTP': fault('malformed'),
  'HTTP 200': response(200),
  'HTTP 429': response(429),
  'HTTP 503': response(503),
  'gRPC OK': response(200, '0'),
  'gRPC NOT_FOUND': response(200, '5'),
  'gRPC UNAVAILABLE': response(200, '14'),
};

function again(name, progress = {}, policy = undefined) {
  const [verdict, ending] = endings[name];
  const first = { method: 'GET', attempts: 1, seenBefore: 0, elapsedMs: 0, rewindable: true, balanced: true };
  return maySendAgain(verdict, ending, { ...first, ...progress }, policy);
}

// prettier-ignore
test.each([
  // The last four say whether it is sent again: a GET, a POST, a GET that was replayed before, a GET to one address.
  // ending                            seen   health         GET    POST   twice  fixed
  ['connection refused',               false, 'unreachable', true,  true,  true,  true],
  ['pooled connection closed, unsent', false, 'unknown',     true,  true,  true,  true],
  ['pooled connection closed, sent',   true,  'unknown',     true,  false, false, true],
  ['connection broke',                 true,  'failing',     true,  false, false, false],
  ['timed out',                        true,  'failing',     false, false, false, false],
  ['not HTTP',                         true,  'failing',     false, false, false, false],
  ['HTTP 200',                         true,  'sound',       false, false, false, false],
  ['HTTP 429',                         true,  'sound',       false, false, false, false],
  ['HTTP 503',                         true,  'failing',     false, false, false, false],
  ['gRPC OK',                          true,  'sound',       false, false, false, false],
  ['gRPC NOT_FOUND',                   true,  'sound',       false, false, false, false],
  ['gRPC UNAVAILABLE',                 true,  'failing',     false, false, false, false],
])('%s', (name, seen, health, ...resent) => {
  expect(endings[name][0]).toMatchObject({ seen, health });
  const requests = [{}, { method: 'POST' }, { attempts: 2, seenBefore: 1 }, { balanced: false }];
  expect(requests.map((progress) => again(name, progress))).toEqual(resent);
});

test('nothing is sent again once it cannot be rewound, or after 16 attempts', () => {
  expect(again('connection refused', { rewindable: false })).toBe(false);
  expect([15, 16].map((attempts) => again('connection refused', { attempts }))).toEqual([true, false]);
});

describe("a route's policy", () => {
  const policy = {
    attempts: 3,
    withinMs: 1000,
    faults: new Set(['connect', 'timeout']),
    statuses: new Set([503]),
    anyMethod: false,
  };

  // prettier-ignore
  test.each([
    ['HTTP 503',                       {},                             {},                  true],
    ['HTTP 503',                       { attempts: 2, seenBefore: 1 }, {},                  true],
    ['HTTP 503',                       { attempts: 3 },                {},                  false],
    ['HTTP 503',                       { elapsedMs: 1000 },            {},                  false],
    ['HTTP 503',                       { method: 'POST' },             {},                  false],
    ['HTTP 503',                       { method: 'POST' },             { anyMethod: true }, true],
    ['HTTP 429',                       {},                             {},                  false],
    ['timed out',                      {},                             {},                  true],
    ['connection refused',             { method: 'POST' },             {},                  true],
    ['connection broke',               {},                             {},                  false],
    ['pooled connection closed, sent', {},                             {},                  true],
  ])('%s, %j, %j: %s', (name, progress, change, expected) => {
    expect(again(name, progress, { ...policy, ...change })).toBe(expected);
  });
});
