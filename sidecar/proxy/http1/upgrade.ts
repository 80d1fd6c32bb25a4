// Some upgrades only carry HTTP in another way: h2c, and TLS (RFC 2817). Clients offer them on ordinary requests, and go on
// in HTTP/1.1 when the offer is ignored. Behind such a switch, later requests would be hidden from routing.

const CARRIES_HTTP = /^(?:h2c?(?:-\d+)?|http|tls)(?:\/|$)/i;

const protocolsIn = (upgrade: string) => upgrade.split(',').map((protocol) => protocol.trim());

/** What is left of a request's Upgrade without those. Undefined makes it an ordinary request to all that follows. */
export function offerToPassOn(upgrade: string): string | undefined {
  const others = protocolsIn(upgrade).filter((protocol) => protocol !== '' && !CARRIES_HTTP.test(protocol));
  return others.join(', ') || undefined;
}

/** Whether a 101's Upgrade names one of them. */
export function carriesHttp(upgrade: string): boolean {
  return protocolsIn(upgrade).some((protocol) => CARRIES_HTTP.test(protocol));
}
