import { z } from 'zod';
import { compiledBy, credential, textLike, wholeNumber } from '../../kit/index.js';
import { compileReader } from '../../kit/ai/index.js';
import { httpUrl } from '../../kit/model-client/index.js';

/** Higress takes a URL without its scheme, and an empty one for none. */
function withScheme(url: unknown): unknown {
  if (url === '') return undefined;
  return typeof url === 'string' && !url.includes('://') ? `https://${url}` : url;
}

export const schema = z.strictObject({
  jsonSchema: z
    .unknown()
    .optional()
    .meta({ title: 'mapping, or JSON text' })
    .describe('What the answer must match. Without it, any JSON will do.'),
  enableSwagger: z
    .boolean()
    .default(false)
    .describe('Read the schema as draft 4, unless `enableOas3` is written as `true`.'),
  enableOas3: z.boolean().optional().describe('Read the schema as draft 7, which is also the default.'),
  maxRetry: wholeNumber.min(0).max(20).default(3).describe('How many more times the model is asked.'),
  contentPath: z
    .string()
    .transform(compiledBy((path: string) => ({ path, read: compileReader(path) })))
    .prefault('choices.0.message.content')
    .describe("Where the answer is in the model's response."),
  enableContentDisposition: z
    .boolean()
    .default(true)
    .describe('Send `Content-Disposition: attachment; filename="response.json"`.'),
  streaming: z
    .enum(['refuse', 'pass'])
    .default('refuse')
    .describe('`pass` sends a streaming request on along the route, unchecked.'),
  serviceName: z.string().optional().describe('Names the model service in errors and metrics.'),
  serviceUrl: z
    .preprocess(withScheme, httpUrl.optional())
    .describe('Its URL. The next three fields take the place of their parts of it.'),
  serviceDomain: textLike(/^(?:[\w.-]*|\[[0-9A-Fa-f:.]+\])$/, 'a host name or address, without scheme, port or path')
    .optional()
    .describe('Its host.'),
  servicePort: wholeNumber
    .min(1)
    .max(65535)
    .optional()
    .describe('Its port: 443 by default. Without `serviceUrl`, only 443 uses TLS.'),
  servicePath: textLike(/^\/[\x21-\x7e]*$/, 'a path that starts with "/"')
    .optional()
    .describe('Its path: `/v1/chat/completions` by default.'),
  serviceTimeout: wholeNumber
    .min(1)
    .max(600_000)
    .default(50_000)
    .describe('Milliseconds that the service may be silent.'),
  apiKey: credential.optional().describe("Sent to the service as a bearer token, in place of the client's headers."),
});

export type Config = z.output<typeof schema>;
