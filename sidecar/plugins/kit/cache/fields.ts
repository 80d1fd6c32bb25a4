import { z } from 'zod';
import { acrossFields } from '../../../../core/schema/field-schemas.js';
import { AddressRanges } from '../../../../core/schema/address-ranges.js';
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

const DEFAULT_ZONES = new Map<unknown, string>([
  ['memory_cache', 'memory'],
  ['disk_cache_one', 'disk'],
]);

/** Checks the two default zones. Others are known only to the process that runs the plugin. */
export const zoneSuitsStrategy = acrossFields(({ cache_strategy, cache_zone }, refuse) => {
  const kind = DEFAULT_ZONES.get(cache_zone);
  if (kind === undefined || kind === cache_strategy) return;
  refuse(`is a ${kind} zone, so cache_strategy must be ${kind}`, ['cache_zone']);
});
