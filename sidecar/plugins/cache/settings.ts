import { z } from 'zod';
import { quoted } from '../../../core/lanes/field-problem.js';
import { textLike } from '../../../core/lanes/field-schemas.js';

/** A number with one of nginx's units, or without. */
function measure(title: string, example: string, units: Record<string, number>) {
  return z
    .union([z.string(), z.number()])
    .transform((written, context) => {
      const [, digits, unit = ''] = /^\s*(\d+(?:\.\d+)?)\s*([a-z]*)\s*$/.exec(String(written).toLowerCase()) ?? [];
      const amount = Math.floor(Number(digits) * (Object.hasOwn(units, unit) ? units[unit]! : NaN));
      if (amount >= 1) return amount;
      context.addIssue({ code: 'custom', message: `${quoted(written)} is not a ${title} such as ${example}` });
      return z.NEVER;
    })
    .meta({ title });
}

const multiples = Object.entries({ k: 2 ** 10, m: 2 ** 20, g: 2 ** 30 }).flatMap(([letter, bytes]) =>
  ['', 'b', 'i', 'ib'].map((ending) => [letter + ending, bytes] as const),
);
const size = measure('size', '50m or 1G', { '': 1, ...Object.fromEntries(multiples) });
const duration = measure('duration', '10s or 5m', { '': 1, s: 1, m: 60, h: 3600, d: 86_400 });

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

export const cacheSettings = z.strictObject({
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
