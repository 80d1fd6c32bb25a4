import type { Transform } from 'node:stream';
import zlib from 'node:zlib';

const { BROTLI_OPERATION_FLUSH, BROTLI_PARAM_QUALITY, Z_SYNC_FLUSH } = zlib.constants;

export interface Coding {
  decoder(): Transform;
  /** It flushes after each write, so that a page which streams keeps streaming. */
  encoder(): Transform;
  /** Takes input that is cut short. Throws when it is corrupt, or comes to more than `limit` bytes. */
  decode(bytes: Buffer, limit: number): Buffer;
}

const unzip = {
  decoder: () => zlib.createUnzip(),
  decode: (bytes: Buffer, limit: number) =>
    zlib.unzipSync(bytes, { maxOutputLength: limit, finishFlush: Z_SYNC_FLUSH }),
};
const gzip = { ...unzip, encoder: () => zlib.createGzip({ flush: Z_SYNC_FLUSH }) };

const codings = new Map<string, Coding>([
  ['gzip', gzip],
  ['x-gzip', gzip],
  ['deflate', { ...unzip, encoder: () => zlib.createDeflate({ flush: Z_SYNC_FLUSH }) }],
  [
    'br',
    {
      decoder: () => zlib.createBrotliDecompress(),
      // The default quality is meant for compressing ahead of time.
      encoder: () =>
        zlib.createBrotliCompress({ flush: BROTLI_OPERATION_FLUSH, params: { [BROTLI_PARAM_QUALITY]: 4 } }),
      decode: (bytes, limit) =>
        zlib.brotliDecompressSync(bytes, { maxOutputLength: limit, finishFlush: BROTLI_OPERATION_FLUSH }),
    },
  ],
]);

/** For a Content-Encoding. Undefined for one that cannot be read. */
export function codingOf(header: string | undefined): Coding | 'identity' | undefined {
  const name = header?.trim().toLowerCase() || 'identity';
  return name === 'identity' ? name : codings.get(name);
}

/** An Accept-Encoding without the codings that cannot be read. */
export function readableCodings(accepted: string): string {
  const items = accepted.split(',').filter((item) => item.trim() !== '' && codingOf(item.split(';')[0]) !== undefined);
  return items.join(',').trim() || 'identity';
}
