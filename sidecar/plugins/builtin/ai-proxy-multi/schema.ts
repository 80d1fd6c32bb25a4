import { z } from 'zod';
import { compiledBy, credential, textLike, wholeNumber } from '../../kit/index.js';
import { httpUrl } from '../../kit/model-client/index.js';
import { compileHashKey, hashSources } from './hash-key.js';

const credentials = z.record(textLike(/^[\w.-]+$/, 'a name: use letters, digits, ".", "_" and "-"'), credential);

const options = z.looseObject({
  max_tokens: wholeNumber.min(1).optional().describe('The most tokens that the model may write.'),
  temperature: z.number().min(0).max(5).optional().describe('How much the answers vary.'),
  top_p: z.number().min(0).max(1).optional().describe('The probability mass that tokens are drawn from.'),
  stream: z.boolean().optional().describe('`true` makes every response a stream. `false` leaves it to the client.'),
  input_cost: z.number().min(0).optional().describe('The price of a million input tokens. It is not sent.'),
  output_cost: z.number().min(0).optional().describe('The price of a million output tokens. It is not sent.'),
});

const provider = z
  .strictObject({
    name: z.enum(['openai', 'deepseek', 'openai-compatible']).describe('Decides the default endpoint.'),
    model: z.string().min(1).describe("Takes the place of the request's `model`."),
    priority: wholeNumber.default(0).describe('A lower priority is tried only when every higher one has failed.'),
    weight: wholeNumber.min(0).default(1).describe('Its share within its priority. With 0 it gets no requests.'),
    auth: z
      .strictObject({
        header: credentials.optional().describe('Headers to send, each with a credential.'),
        query: credentials.optional().describe('Query parameters to send, each with a credential.'),
      })
      .describe('Write `{}` for a provider that needs none.'),
    options: options.optional().describe("Fields that take the place of the request's. Any others may be added."),
    override: z
      .strictObject({ endpoint: httpUrl.optional().describe('A URL. Without a path, it gets the default one.') })
      .optional()
      .describe('Another address. `openai-compatible` needs one.'),
  })
  .refine(({ name, override }) => name !== 'openai-compatible' || override?.endpoint !== undefined, {
    path: ['override', 'endpoint'],
    error: 'is required for openai-compatible',
  });

const balancer = z
  .strictObject({
    algorithm: z.enum(['roundrobin', 'chash']).default('roundrobin').describe('`chash` keeps a key on one provider.'),
    hash_on: z.enum(hashSources).default('vars').describe('What `key` names.'),
    key: z.string().min(1).optional().describe('Required for `chash`, except on `consumer`.'),
  })
  .transform(
    compiledBy(({ algorithm, hash_on, key }) => (algorithm === 'chash' ? compileHashKey(hash_on, key) : undefined)),
  );

export const schema = z.strictObject({
  providers: z
    .array(provider)
    .min(1)
    .max(64)
    .refine(
      (all) => all.length === 0 || all.some(({ weight }) => weight > 0),
      'needs a provider whose weight is above 0',
    )
    .describe('Where requests go.'),
  balancer: balancer.optional().describe('How a provider is chosen within a priority.'),
  passthrough: z
    .boolean()
    .default(false)
    .describe('Send the body as it came: unchecked, with no `model` or `options`.'),
  timeout: wholeNumber
    .min(1)
    .max(600_000)
    .default(30_000)
    .describe('Milliseconds that a provider may be silent, before its response or within it.'),
  keepalive: z.boolean().default(true).describe('Use connections again.'),
  keepalive_timeout: wholeNumber
    .min(1000)
    .max(86_400_000)
    .default(60_000)
    .describe('Milliseconds that an idle connection is kept.'),
  keepalive_pool: wholeNumber
    .min(1)
    .default(30)
    .describe('Idle connections kept for each provider. Busy ones have no limit.'),
  ssl_verify: z.boolean().default(true).describe("Check the provider's certificate."),
});

export type Config = z.output<typeof schema>;
export type ProviderConfig = Config['providers'][number];
