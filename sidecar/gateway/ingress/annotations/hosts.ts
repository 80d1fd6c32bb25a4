import { defineFamily, key } from './family.js';
import { hostName, listOf, matching } from './values.js';

export const serverAlias = defineFamily({
  title: 'Host aliases',
  scope: 'host',
  keys: {
    'server-alias': key(
      listOf(hostName),
      "More names for the Ingress's first host, with its routes, certificate and rules. A name that an Ingress has as a host is left to that one.",
    ),
  },
  read: (values) => values['server-alias'],
});

export const appRoot = defineFamily({
  title: 'Application root',
  scope: 'host',
  keys: {
    'app-root': key(
      matching('path', /^\/(?![/\\])[!-~]*$/, 'a path that starts with "/"'),
      'Redirects `/` there, with status 302.',
    ),
  },
  read: ({ 'app-root': path }) => (path === '/' ? undefined : path),
});
