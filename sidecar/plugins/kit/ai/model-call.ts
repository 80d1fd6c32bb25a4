import { Slot } from '../../../routing/flow.js';

/** What later plugins tell ai-statistics about a request, because the response does not show it. */
export interface ModelCall {
  /** Who answered, with its prices for a million tokens. */
  provider?: { name: string; model?: string; inputCost?: number; outputCost?: number };
  /** The model's responses, when the client gets something else in their place. */
  completions: unknown[];
  /** The stream ends with a usage event that the client did not ask for. */
  usageAdded?: boolean;
  /** A plugin answered without asking a model. */
  unasked?: boolean;
  /** The request's body as masking let it pass, to be recorded in place of the client's. Empty if it did not pass. */
  maskedRequest?: Buffer;
  /** Takes denied words and restored values out of a text to be recorded. `cut` tells that its end is missing. */
  conceal?: (text: string, cut: boolean) => string;
}

/** Set only on a request that ai-statistics is watching. Its subrequests add to the same record. */
export const modelCall = new Slot<ModelCall>({ inherited: true });
