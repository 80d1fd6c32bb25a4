import { z } from 'zod';
import { acrossFields } from '../../../../core/schema/field-schemas.js';
import { AddressRanges } from '../../../../core/address-ranges.js';
import { compiledBy } from '../compiled-by.js';

const range = z.string().superRefine(
  compiledBy((written: string) => {
    new AddressRanges([written]);
  }),
);

/** The fields that both caches have. */
export const cacheFields = {
  cache_strategy: z.enum(['disk', 'memory']).default('disk').describe('Where responses are kept.'),
  cache_zone: z
    .string()
    .min(1)
    .optional()
    .describe('A zone of that kind. Without it, `disk_cache_one` or `memory_cache`.'),
  cache_ttl: z
    .int()
    .min(1)
    .default(300)
    .describe("Seconds that a response is kept in memory, or fewer if it says so. The disk's is in the settings."),
  purge_from: z
    .array(range)
    .default(['127.0.0.0/8', '::1'])
    .describe('The addresses and CIDR ranges of the clients that may purge.'),
};

export type CacheConfig = z.output<z.ZodObject<typeof cacheFields>>;

/** Other zones are known only to the process that runs the plugin. */
export const zoneSuitsStrategy = acrossFields(({ cache_strategy, cache_zone }, refuse) => {
  const kind = cache_zone === 'memory_cache' ? 'memory' : cache_zone === 'disk_cache_one' ? 'disk' : cache_strategy;
  if (kind === cache_strategy) return;
  refuse(`is a ${String(kind)} zone, so cache_strategy must be ${String(kind)}`, ['cache_zone']);
});
