import { z } from 'zod';
import { messageOf } from '../../../core/log.js';

/** For `.transform`: what `compile` throws becomes a mistake in the field. */
export function compiledBy<Input, Output>(compile: (input: Input) => Output) {
  return (input: Input, context: z.RefinementCtx): Output => {
    try {
      return compile(input);
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error) });
      return z.NEVER;
    }
  };
}

/** Its messages do not repeat the URL, whose query may hold a key. */
export const httpUrl = z.string().transform(
  compiledBy((text: string) => {
    const url = URL.parse(text.trim());
    if (!url || !['http:', 'https:'].includes(url.protocol)) throw new Error('must be an http:// or https:// URL');
    if (url.username || url.password) throw new Error('must not hold a user name or password');
    return url;
  }),
);
