import { z } from 'zod';
import { parseDuration } from '../../../../core/schema/duration.js';
import { quoted } from '../../../../core/schema/field-problem.js';
import { textLike } from '../../../../core/schema/field-schemas.js';
import type { Setting } from '../plugin.js';

/** A whole amount of at least 1. `read` gets the text in lower case and without spaces, as nginx is lenient in both. */
function measure(title: string, example: string, read: (text: string) => number) {
  return z
    .union([z.string(), z.number()])
    .transform((written, context) => {
      const text = String(written)
        .toLowerCase()
        .trim()
        .replace(/\s+(?=[a-z])/g, '');
      const amount = Math.floor(read(text));
      if (amount >= 1) return amount;
      context.addIssue({ code: 'custom', message: `${quoted(written)} is not a ${title} such as ${example}` });
      return z.NEVER;
    })
    .meta({ title });
}

const MULTIPLES: Record<string, number> = { '': 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30 };

function bytesIn(text: string): number {
  const [, digits, multiple = ''] = /^(\d+(?:\.\d+)?)(?:([kmg])i?b?)?$/.exec(text) ?? [];
  return Number(digits) * MULTIPLES[multiple]!;
}

const size = measure('size', '50m or 1G', bytesIn);
/** In seconds. */
const duration = measure('duration', '10s or 5m', (text) => (parseDuration(text) ?? NaN) / 1000);

const zone = z.strictObject({
  name: textLike(/^\w[\w-]{0,62}$/, 'a name: use letters, digits, "_" and "-"').describe('What `cache_zone` calls it.'),
  memory_size: size
    .prefault('50m')
    .describe('The most that it keeps in memory: whole responses, or only their heads for a disk zone.'),
  disk_size: size.optional().describe('Makes it a disk zone, whose files take at most this much.'),
  disk_path: z
    .string()
    .min(1)
    .optional()
    .describe('The folder of a disk zone. Without it, one under `--state-dir`, or else under the temporary folder.'),
  cache_levels: textLike(/^[12](?::[12]){0,2}$/, 'a list of levels such as 1:2')
    .default('1:2')
    .describe('How many characters name the folders at each level.'),
  max_entry_size: size.prefault('8m').describe('A larger body is passed on and not kept.'),
});

export type ZoneSettings = z.output<typeof zone>;

const cacheSettings = z.strictObject({
  cache_ttl: duration
    .prefault('10s')
    .describe('How long a 502 or 504 is kept, and on disk a response that gives no lifetime of its own.'),
  zones: z
    .array(
      zone.refine((given) => given.disk_path === undefined || given.disk_size !== undefined, {
        path: ['disk_size'],
        error: 'is required with disk_path',
      }),
    )
    .refine((zones) => new Set(zones.map(({ name }) => name)).size === zones.length, 'has two zones with one name')
    .prefault([
      { name: 'disk_cache_one', memory_size: '50m', disk_size: '1G' },
      { name: 'memory_cache', memory_size: '50m' },
    ])
    .describe('Replaces the two default zones.'),
});

export const cacheSetting = {
  section: 'apisix',
  key: 'proxy_cache',
  schema: cacheSettings.prefault({}).describe('For both caches.'),
} satisfies Setting;
