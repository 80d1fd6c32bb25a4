import { WordMatcher, WordReplacer } from '../../kit/ai/index.js';
import type { TextFilter } from '../../kit/ai/index.js';

/** Local servers take keys such as `none`, which an answer may well contain by chance. Real keys are longer than this. */
const SHORTEST_IN_ANSWERS = 16;
const SHORTEST_IN_ERRORS = 4;

/** Takes a provider's credentials out of what it sends back. It works on bytes, read as Latin-1. */
export class Redaction {
  private readonly inAnswers: WordMatcher;
  private readonly inErrors: WordMatcher;

  constructor(auth: [name: string, value: string][]) {
    // Azure's `api-version` and the like stand among the credentials, and are no secret.
    const secrets = auth
      .filter(([name]) => !/version/i.test(name))
      .map(([, value]) => value.replace(/^[A-Za-z-]+ +/, ''));
    const spellings = (shortest: number) =>
      secrets
        .filter((secret) => secret.length >= shortest)
        .flatMap((secret) => {
          const json = JSON.stringify(secret).slice(1, -1);
          const inQuery = new URLSearchParams({ '': secret }).toString().slice(1);
          return [secret, json, json.replaceAll('/', '\\/'), inQuery].map((text) =>
            Buffer.from(text).toString('latin1'),
          );
        });
    this.inAnswers = new WordMatcher(spellings(SHORTEST_IN_ANSWERS));
    this.inErrors = new WordMatcher(spellings(SHORTEST_IN_ERRORS));
  }

  filter(status: number): TextFilter {
    return new WordReplacer(status < 400 ? this.inAnswers : this.inErrors, () => '[redacted]');
  }
}
