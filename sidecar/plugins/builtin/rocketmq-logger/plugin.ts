import { z } from 'zod';
import { credential, definePlugin, parseAddress, quoted, textLike, UserError } from '../../kit/index.js';
import { logger, loggerFields, trustedCertificates } from '../../kit/logging/index.js';
import { Producer } from './producer.js';
import { setting } from './settings.js';

/** Control characters separate a message's properties. */
const property = textLike(/^\P{Cc}*$/u, 'text on one line').optional();

const schema = z.strictObject({
  nameserver_list: z
    .array(
      z
        .string()
        .refine((text) => parseAddress(text)?.port, { error: ({ input }) => `${quoted(input)} is not HOST:PORT` }),
    )
    .min(1)
    .describe('Name servers, as `HOST:PORT`. When one fails, the next is asked.'),
  topic: textLike(/^[\w%|-]{1,127}$/, 'a topic: use letters, digits, "_", "-", "%" and "|"').describe('The topic.'),
  key: property.describe("Every message's key."),
  tag: property.describe("Every message's tag."),
  use_tls: z.boolean().default(false).describe('Speaks TLS to name servers and brokers.'),
  tls_verify: z
    .boolean()
    .default(true)
    .describe('Checks their certificates. Those that RocketMQ makes for itself cannot pass.'),
  tls_ca: trustedCertificates,
  access_key: z
    .string()
    .default('')
    .transform((text, context) => {
      // It names the user and is no secret, but may be kept with one.
      if (!text.startsWith('$')) return text;
      const { data, error } = credential.safeParse(text);
      for (const { message } of error?.issues ?? []) context.addIssue({ code: 'custom', message });
      return data ?? z.NEVER;
    })
    .describe('The ACL user, or a reference to it. Empty turns ACL off.'),
  secret_key: credential.optional().describe("That user's key, with which requests are signed."),
  ...loggerFields('rocketmq logger'),
});

export const plugin = definePlugin({
  schema: schema.refine(({ access_key, secret_key }) => access_key === '' || secret_key !== undefined, {
    path: ['secret_key'],
    error: 'is required with access_key',
  }),
  create(config, context) {
    const accessKey = typeof config.access_key === 'string' ? config.access_key : config.access_key.reveal();
    const secretKey = config.secret_key?.reveal() ?? '';
    if (accessKey && !secretKey) throw new UserError('spec.config.secret_key: is empty, but access_key is not');
    const producer = new Producer({
      nameServers: config.nameserver_list,
      topic: config.topic,
      key: config.key,
      tag: config.tag,
      timeoutMs: config.timeout * 1000,
      tls: config.use_tls ? { ca: config.tls_ca, rejectUnauthorized: config.tls_verify } : undefined,
      login: accessKey ? { accessKey, secretKey } : undefined,
    });
    return logger(setting, config, context, producer);
  },
});
