import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import type { Headers } from '../../proxy/headers.js';

const { BROTLI_OPERATION_FLUSH, BROTLI_PARAM_QUALITY, Z_SYNC_FLUSH } = zlib.constants;

export interface Coding {
  decoder(): Transform;
  /** It flushes after each write, so that a page which streams keeps streaming. */
  encoder(): Transform;
  /** Takes input that is cut short, unless it must be `whole`. Throws when it is corrupt, or comes to over `limit` bytes. */
  decode(bytes: Buffer, limit: number, whole?: boolean): Buffer;
}

const unzip = {
  decoder: () => zlib.createUnzip(),
  decode: (bytes: Buffer, limit: number, whole?: boolean) =>
    zlib.unzipSync(bytes, { maxOutputLength: limit, finishFlush: whole ? undefined : Z_SYNC_FLUSH }),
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
      decode: (bytes, limit, whole) =>
        zlib.brotliDecompressSync(bytes, {
          maxOutputLength: limit,
          finishFlush: whole ? undefined : BROTLI_OPERATION_FLUSH,
        }),
    },
  ],
]);

export const READABLE_CODINGS = 'gzip, deflate, br';

/** For a Content-Encoding. Undefined for one that cannot be read. */
export function codingOf(header: string | undefined): Coding | 'identity' | undefined {
  const name = header?.trim().toLowerCase() || 'identity';
  return name === 'identity' ? name : codings.get(name);
}

/** Keeps the upstream from choosing a coding that cannot be read here, such as zstd. */
export function offerReadableCodings(headers: Headers): void {
  const offers = headers.get('accept-encoding')?.split(',');
  if (!offers) return;
  const readable = offers.filter((offer) => offer.trim() !== '' && codingOf(offer.split(';')[0]) !== undefined);
  headers.setTrusted('accept-encoding', readable.join(',').trim() || 'identity');
}
