import { z } from 'zod';
import { acrossFields, credential, textLike } from '../../kit/index.js';
import { loggerFields, seconds, trustedCertificates } from '../../kit/logging/index.js';

const host = textLike(
  /^(?:[\w.-]+|\[?[0-9A-Fa-f]*:[0-9A-Fa-f.]*:[0-9A-Fa-f:.]*\]?)$/,
  'a host, without scheme or port',
);
const port = z.int().min(1).max(65_535);

const sasl = z.strictObject({
  mechanism: z.enum(['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512']).default('PLAIN').describe('How to log in.'),
  user: z.string().min(1).describe('The user.'),
  password: credential.describe("The user's password."),
});

const broker = z.strictObject({
  host: host.describe('Its name or address.'),
  port: port.describe('Its port.'),
  sasl_config: sasl.optional().describe('The login. It serves for the whole cluster, so brokers may not differ in it.'),
});

function oneLogin(brokers: z.output<typeof broker>[]): boolean {
  const logins = brokers.flatMap(({ sasl_config: login }) => (login ? `${login.mechanism} ${login.user}` : []));
  return new Set(logins).size <= 1;
}

export const schema = z
  .strictObject({
    brokers: z
      .array(broker)
      .min(1)
      .refine(oneLogin, 'must all have the same mechanism and user: one login serves the whole cluster')
      .optional()
      .describe('The brokers to ask for the cluster. This or `broker_list` is required.'),
    broker_list: z.record(host, port).optional().describe('The older form: a port for each host.'),
    tls: z
      .strictObject({
        verify: z.boolean().default(true).describe("Checks each broker's certificate, and that it names the broker."),
        ca: trustedCertificates,
      })
      .optional()
      .describe('Speaks TLS to the brokers. `{}` is enough.'),
    kafka_topic: textLike(/^[\w.-]{1,249}$/, 'a topic: use letters, digits, ".", "_" and "-"').describe('The topic.'),
    key: z
      .string()
      .optional()
      .describe("Every message's key, which decides its partition. Without it, partitions take turns."),
    required_acks: z
      .literal([1, -1])
      .default(1)
      .describe('Who must have a message: the leader, or with -1 all replicas in sync.'),
    producer_type: z
      .enum(['async', 'sync'])
      .default('async')
      .describe('`sync` sends a complete batch at once; `async` lets it linger. Neither holds up a request.'),
    producer_time_linger: seconds(0)
      .default(1)
      .describe('With `async`, seconds that complete batches wait for `producer_batch_num` entries.'),
    producer_batch_num: z.int().min(1).default(200).describe('The most entries in one request to a broker.'),
    producer_batch_size: z
      .int()
      .min(0)
      .default(1_048_576)
      .describe('The most bytes in one request. A larger entry goes alone.'),
    producer_max_buffering: z.int().min(1).default(50_000).describe('New entries are dropped while this many wait.'),
    meta_refresh_interval: seconds(1)
      .default(30)
      .describe('Seconds after which the cluster is asked for its layout again.'),
    cluster_name: z.int().min(1).default(1).describe('Has no effect: each Plugin has a producer of its own.'),
    ...loggerFields('kafka logger'),
  })
  .check(
    acrossFields(({ brokers, broker_list }, refuse) => {
      if (brokers === undefined && Object.keys(broker_list ?? {}).length === 0) refuse('is required', ['brokers']);
    }),
  );

export type KafkaLoggerConfig = z.output<typeof schema>;
