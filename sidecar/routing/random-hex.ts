import { randomFillSync } from 'node:crypto';

const entropy = Buffer.allocUnsafeSlow(4096);
let entropyUsed = entropy.length;

/** Random bytes in hexadecimal. They are drawn in bulk, since a call for each id would show in a request's cost. */
export function randomHex(bytes: number): string {
  if (entropyUsed + bytes > entropy.length) {
    randomFillSync(entropy);
    entropyUsed = 0;
  }
  const start = entropyUsed;
  entropyUsed += bytes;
  return entropy.toString('hex', start, entropyUsed);
}
