import { z } from 'zod';
import { expression } from './expression.js';
import { logFormat } from './settings.js';

const MAX_SECONDS = 86_400;

export const seconds = (least: number) => z.number().min(least).max(MAX_SECONDS);
export const trustedCertificates = z
  .string()
  .includes('-----BEGIN CERTIFICATE-----', { error: 'must be certificates in PEM, not the name of a file' })
  .optional()
  .describe("Certificates to trust, in PEM, in place of Node's own.");
const bodyLimit = z.int().min(1).default(524_288);
const headerNames = z.array(z.string().min(1)).default([]);

/** The fields that both loggers have. */
export function loggerFields(defaultName: string) {
  return {
    timeout: seconds(1).default(3).describe('Seconds to wait for a connection, and for each answer.'),
    name: z.string().default(defaultName).describe('The `name` label of its metrics.'),
    meta_format: z
      .enum(['default', 'origin'])
      .default('default')
      .describe('An entry is JSON, or with `origin` the request as HTTP text.'),
    log_format: logFormat
      .optional()
      .describe(
        'Replaces the default JSON. Text may hold `$variables`. Mappings nest five deep; deeper ones are left empty.',
      ),
    include_req_body: z.boolean().default(false).describe("Adds the request's body."),
    include_req_body_expr: expression.optional().describe("Adds the request's body only when these hold."),
    max_req_body_bytes: bodyLimit.describe('A longer request body is cut here.'),
    include_resp_body: z.boolean().default(false).describe("Adds the response's body, decompressed."),
    include_resp_body_expr: expression.optional().describe("Adds the response's body only when these hold."),
    max_resp_body_bytes: bodyLimit.describe('A longer response body is cut here.'),
    redact_headers: headerNames.describe('More headers whose values are hidden.'),
    reveal_headers: headerNames.describe('Headers that are logged although they look like credentials.'),
    batch_max_size: z.int().min(1).default(1000).describe('A batch is complete when it has this many entries.'),
    inactive_timeout: seconds(1)
      .default(5)
      .describe('It is also complete after this many seconds without a new entry.'),
    buffer_duration: seconds(1)
      .default(60)
      .describe('It is also complete when its first entry is this many seconds old.'),
    max_retry_count: z
      .int()
      .min(0)
      .default(0)
      .describe('How often a failed send is tried again before its entries are dropped.'),
    retry_delay: seconds(0).default(1).describe('Seconds between those tries.'),
    max_pending_entries: z
      .int()
      .min(1)
      .optional()
      .describe("New entries are dropped while this many wait. Without it, the settings' value, or 50000."),
  };
}

export type LoggerConfig = z.output<z.ZodObject<ReturnType<typeof loggerFields>>>;
