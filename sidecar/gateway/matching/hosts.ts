const LONGEST_HOST = 253;

/** The entry for a host: its own, or else that of a `*.` wildcard, which stands for exactly one label. */
export function byHost<Value>(table: ReadonlyMap<string, Value>, host: string): Value | undefined {
  const own = table.get(host);
  if (own !== undefined) return own;
  const dot = host.indexOf('.');
  return dot > 0 ? table.get(`*${host.slice(dot)}`) : undefined;
}

/** Every wildcard that covers a host, the narrowest first. `**.` stands for one label or more, and `''` for any host. */
export function wildcardsFor(host: string): string[] {
  const wildcards: string[] = [];
  let dot = host.indexOf('.');
  if (dot > 0 && host.length <= LONGEST_HOST) {
    wildcards.push(`*${host.slice(dot)}`);
    for (; dot > 0; dot = host.indexOf('.', dot + 1)) wildcards.push(`**${host.slice(dot)}`);
  }
  wildcards.push('');
  return wildcards;
}
