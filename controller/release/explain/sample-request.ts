import { messageOf } from '../../../core/log.js';
import { UserError } from '../../../core/user-error.js';
import { Headers } from '../../../sidecar/proxy/headers.js';
import type { RequestHead } from '../../../sidecar/proxy/message.js';

/** The request that curl would send for a URL and its `-H` lines. */
export function parseRequest(url: string, lines: readonly string[]): RequestHead {
  const given = url.trim();
  const parsed = URL.parse(
    /^[a-z][\w+.-]*:\/\//i.test(given) ? given : `http://${given.replace(/^(?=\/)/, 'localhost')}`,
  );
  if (!parsed || !/^(?:https?|wss?):$/.test(parsed.protocol)) {
    throw new UserError(`"${url}" is not a URL such as http://shop.example.com/a`);
  }
  const headers = new Headers();
  for (const line of lines.filter((one) => one.trim() !== '')) {
    const [, name, value] = /^([^:]+):(.*)$/s.exec(line.trim()) ?? [];
    if (name === undefined || value === undefined) {
      throw new UserError(`"${line}" is not a header such as "canary: gray"`);
    }
    try {
      // On the wire, text is UTF-8.
      headers.append(name.trim(), Buffer.from(value.trim()).toString('latin1'));
    } catch (error) {
      throw new UserError(messageOf(error));
    }
  }
  const authority = headers.get('host') ?? parsed.host;
  const target = parsed.pathname + parsed.search;
  return { method: 'GET', authority, target, headers, version: '1.1', proxyScheme: undefined, upgrade: undefined };
}
