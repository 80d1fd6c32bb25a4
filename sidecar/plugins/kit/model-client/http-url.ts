import { z } from 'zod';
import { compiledBy } from '../compiled-by.js';

/** Its messages do not repeat the URL, whose query may hold a key. */
export const httpUrl = z.string().transform(
  compiledBy((text: string) => {
    const url = URL.parse(text.trim());
    if (!url || !['http:', 'https:'].includes(url.protocol)) throw new Error('must be an http:// or https:// URL');
    if (url.username || url.password) throw new Error('must not hold a user name or password');
    return url;
  }),
);
