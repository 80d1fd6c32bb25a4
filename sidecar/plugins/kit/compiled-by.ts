import { z } from 'zod';
import { messageOf } from '../../../core/log.js';

/** For `.transform` and `.superRefine`: what `compile` throws becomes a mistake in the field. */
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
