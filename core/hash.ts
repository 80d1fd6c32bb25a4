const encoder = new TextEncoder();

function scramble(block: number): number {
  const k = Math.imul(block, 0xcc9e2d51);
  return Math.imul((k << 15) | (k >>> 17), 0x1b873593);
}

/**
 * MurmurHash3 (x86, 32 bits) of the UTF-8 bytes, unsigned. It decides which users a `percent` or `stickyBy` rule
 * takes, so it can never change.
 */
export function hash(value: string, seed = 0): number {
  const bytes = encoder.encode(value);
  let h = seed;
  let block = 0;
  for (let i = 0; i < bytes.length; i++) {
    block |= bytes[i]! << ((i & 3) * 8);
    if ((i & 3) < 3) continue;
    h ^= scramble(block);
    h = (Math.imul((h << 13) | (h >>> 19), 5) + 0xe6546b64) | 0;
    block = 0;
  }
  h ^= scramble(block) ^ bytes.length;
  h = Math.imul(h ^ (h >>> 16), 0x85ebca6b);
  h = Math.imul(h ^ (h >>> 13), 0xc2b2ae35);
  return (h ^ (h >>> 16)) >>> 0;
}
