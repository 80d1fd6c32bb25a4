import { Headers, isNamed } from '../headers.js';

/** Naming one of these in Connection must not remove it: the next hop would frame or route the message differently. */
const PROTECTED = new Set(['content-length', 'transfer-encoding', 'host', 'te']);

/** A message's header fields, with what concerns only this connection taken out (RFC 9110, section 7.6.1). */
export class Fields {
  readonly headers: Headers;
  contentLength: number | undefined = undefined;
  /** In lower case. */
  transferEncoding: string | undefined = undefined;
  host: string | undefined = undefined;
  hostCount = 0;
  /** Set only when Connection names it. */
  upgrade: string | undefined = undefined;
  keepAliveHint: string | undefined = undefined;
  persistent: boolean;

  constructor(raw: string[], minorVersion: number) {
    let connection: string | undefined;
    let upgrade: string | undefined;
    let kept = 0;
    for (let i = 0; i < raw.length; i += 2) {
      const name = raw[i]!;
      let value = raw[i + 1]!;
      switch (name.length) {
        case 2:
          if (!isNamed(name, 'te')) break;
          // The proxy passes trailers on, so `TE: trailers` holds for the next hop too. An offer of transfer codings does not.
          if (!/(?:^|,)\s*trailers\s*(?:,|$)/i.test(value)) continue;
          value = 'trailers';
          break;
        case 4:
          if (!isNamed(name, 'host')) break;
          this.host = value;
          this.hostCount++;
          break;
        case 7:
          if (!isNamed(name, 'upgrade')) break;
          upgrade = upgrade === undefined ? value : `${upgrade}, ${value}`;
          continue;
        case 10:
        case 16:
          if (isNamed(name, 'keep-alive')) this.keepAliveHint = value;
          else if (!isNamed(name, 'connection') && !isNamed(name, 'proxy-connection')) break;
          else connection = connection === undefined ? value : `${connection},${value}`;
          continue;
        case 14:
          if (isNamed(name, 'content-length')) this.contentLength = Number(value);
          break;
        case 17:
          if (!isNamed(name, 'transfer-encoding')) break;
          this.transferEncoding =
            (this.transferEncoding === undefined ? '' : `${this.transferEncoding},`) + value.toLowerCase();
      }
      raw[kept++] = name;
      raw[kept++] = value;
    }
    while (raw.length > kept) raw.pop();

    this.headers = new Headers(raw);
    this.persistent = minorVersion > 0;
    if (connection === undefined) return;
    if (isNamed(connection, 'keep-alive')) this.persistent = true;
    else this.applyConnection(connection, upgrade);
  }

  private applyConnection(connection: string, upgrade: string | undefined): void {
    const options = new Set(connection.split(',').map((option) => option.trim().toLowerCase()));
    this.persistent = !options.has('close') && (this.persistent || options.has('keep-alive'));
    if (options.has('upgrade') && upgrade) this.upgrade = upgrade;
    const { raw } = this.headers;
    const fields = raw.splice(0);
    for (let i = 0; i < fields.length; i += 2) {
      const name = fields[i]!.toLowerCase();
      if (!options.has(name) || PROTECTED.has(name)) raw.push(fields[i]!, fields[i + 1]!);
    }
  }
}
