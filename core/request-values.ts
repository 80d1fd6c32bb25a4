const isBlank = (code: number) => code === 0x20 || code === 0x09;

/** Strips spaces and tabs. `trim` would also strip the byte 0xA0, which ends many UTF-8 characters. */
export function trimBlanks(bytes: string): string {
  let start = 0;
  let end = bytes.length;
  while (start < end && isBlank(bytes.charCodeAt(start))) start++;
  while (end > start && isBlank(bytes.charCodeAt(end - 1))) end--;
  return bytes.slice(start, end);
}

/** A cookie's value, without the quotes that may surround it. The first cookie with the name decides. */
export function cookieValue(header: string | undefined, name: string): string | undefined {
  if (!header?.includes(name)) return undefined;
  for (const pair of header.split(';')) {
    const equals = pair.indexOf('=');
    if (equals < 0 || trimBlanks(pair.slice(0, equals)) !== name) continue;
    const value = trimBlanks(pair.slice(equals + 1));
    return value.length > 1 && value.startsWith('"') && value.endsWith('"') ? value.slice(1, -1) : value;
  }
  return undefined;
}

/** A query parameter's first value, decoded. `target` is a path with its query. */
export function queryValue(target: string, name: string): string | undefined {
  const start = target.indexOf('?');
  return start < 0 ? undefined : (new URLSearchParams(target.slice(start)).get(name) ?? undefined);
}

export function pathOf(target: string): string {
  const end = target.indexOf('?');
  return end < 0 ? target : target.slice(0, end);
}

/** The host of an authority, in lower case, without its port or a final dot. IPv6 keeps its brackets. */
export function hostOf(authority: string): string {
  const colon = authority.lastIndexOf(':');
  const host = colon > authority.lastIndexOf(']') ? authority.slice(0, colon) : authority;
  return (host.endsWith('.') ? host.slice(0, -1) : host).toLowerCase();
}

/** Whole segments only, as in an Ingress: `/a` holds `/a` and `/a/b`, but not `/ab`. */
export function hasPathPrefix(path: string, prefix: string): boolean {
  const stem = prefix.endsWith('/') ? prefix.slice(0, -1) : prefix;
  return path.startsWith(stem) && (path.length === stem.length || path[stem.length] === '/');
}

/** `*.example.com` stands for exactly one label, as in an Ingress. Both arguments are in lower case. */
export function hostMatches(host: string, pattern: string): boolean {
  if (!pattern.startsWith('*.')) return host === pattern;
  const dot = host.indexOf('.');
  return dot > 0 && host.slice(dot) === pattern.slice(1);
}
