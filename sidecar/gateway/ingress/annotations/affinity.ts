import type { AffinityOptions } from '../../stages/affinity.js';
import { defineFamily, key } from './family.js';
import { flag, integer, matching, oneOf, token } from './values.js';

export const affinity = defineFamily({
  title: 'Cookie affinity',
  scope: 'service',
  notes:
    'The cookie holds a random value, whose hash picks the instance. A request that has none gets one with its response.',
  keys: {
    affinity: key(
      oneOf('cookie'),
      'Turns affinity on. Under the Higress and MSE prefixes any annotation below does too.',
    ),
    'affinity-mode': key(
      oneOf('balanced', 'persistent'),
      'A new instance takes its share of the sessions. `persistent` is reported, and served as `balanced`.',
      'balanced',
    ),
    'session-cookie-name': key(token('cookie name'), "The cookie's name.", 'INGRESSCOOKIE'),
    'session-cookie-path': key(matching('path', /^\/[!-:<-~]*$/, 'a path'), 'Its `Path`.', '/'),
    'session-cookie-domain': key(matching('domain', /^[\w.-]+$/, 'a domain'), 'Its `Domain`.'),
    'session-cookie-max-age': key(integer(0), 'Its life in seconds. By default it lasts until the browser closes.'),
    'session-cookie-expires': key(integer(0), 'The same, when there is no `session-cookie-max-age`.'),
    'session-cookie-samesite': key(oneOf('Lax', 'Strict', 'None'), 'Its `SameSite`.'),
    'session-cookie-secure': key(flag, 'Marks it `Secure` over plain HTTP too.', 'false'),
  },
  read(values, { dialect, has, refuse, remark }): AffinityOptions {
    if (dialect === 'nginx' && !has('affinity')) {
      return refuse('affinity', 'must be "cookie" for the session cookie to be used');
    }
    if (values['affinity-mode'] === 'persistent') remark('affinity-mode', 'persistent is not supported; use balanced');
    const { 'session-cookie-domain': domain, 'session-cookie-samesite': sameSite } = values;
    const seconds = values['session-cookie-max-age'] ?? values['session-cookie-expires'];
    const attributes = [
      `Path=${values['session-cookie-path']}`,
      domain && `Domain=${domain}`,
      seconds && `Max-Age=${seconds}`,
      sameSite && `SameSite=${sameSite}`,
      'HttpOnly',
    ];
    return {
      name: values['session-cookie-name'],
      attributes: attributes.filter(Boolean).join('; '),
      secure: values['session-cookie-secure'],
    };
  },
});
