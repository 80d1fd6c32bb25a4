import { z } from 'zod';
import { isMapping } from '../../../../core/schema/field-problem.js';
import { messageOf } from '../../../../core/log.js';
import type { Setting } from '../plugin.js';
import { Template } from '../template.js';

export const logFormat = z.record(z.string(), z.unknown()).superRefine((format, context) => {
  const check = (value: unknown, path: string[]) => {
    if (isMapping(value)) {
      for (const [key, item] of Object.entries(value)) check(item, [...path, key]);
    }
    if (typeof value !== 'string') return;
    try {
      new Template(value);
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error), path });
    }
  };
  check(format, []);
});

const loggerMetadata = z.strictObject({
  log_format: logFormat.optional().describe('For Plugins that have no `log_format` of their own.'),
  max_pending_entries: z
    .int()
    .min(1)
    .optional()
    .describe('For Plugins that have no `max_pending_entries` of their own.'),
});

export type LoggerSetting = Setting<z.ZodOptional<typeof loggerMetadata>>;

/** The operator's defaults for the loggers of one type. */
export function loggerSetting(type: string): LoggerSetting {
  const schema = loggerMetadata.optional().describe(`Defaults for every \`${type}\`.`);
  return { section: 'plugin_metadata', key: type, schema };
}
