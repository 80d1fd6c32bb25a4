import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { send } from '../support/http.js';

export const FIXTURES = join(import.meta.dirname, 'fixtures');

/** Each recorded release, by its commit. */
export const releases = () =>
  readdirSync(FIXTURES).map((commit) => {
    const path = (file) => join(FIXTURES, commit, file);
    const text = (file) => readFileSync(path(file), 'utf8');
    return { commit, path, text, json: (file) => JSON.parse(text(file)) };
  });

/** Requests whose responses the recorded disk caches hold. A change to them makes the older fixtures miss. */
export const cachedRequests = {
  page: (port, headers = {}) => send(port, '/page?n=1', { headers: { host: 'shop.example', ...headers } }),
  query: (port) =>
    send(port, '/graphql', {
      method: 'POST',
      headers: { host: 'shop.example', 'content-type': 'application/json' },
      body: JSON.stringify({ query: '{ products { name } }' }),
    }),
};
