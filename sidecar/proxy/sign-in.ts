// NTLM and Negotiate sign in a connection, not a request (RFC 4559). An upstream connection that has carried such
// credentials is reserved for the client's connection that sent them.
import type { ConnectionPool } from './connection-pool.js';
import type { Exchange } from './exchange.js';
import { isNamed } from './headers.js';
import type { Headers } from './headers.js';

const SCHEME = /^(?:ntlm|negotiate|nego2|kerberos)(?:[ \t,]|$)/i;
/** For one client's connection. Past it, the reservation that has gone unused longest ends. */
const MAX_RESERVED = 32;

interface Reserved {
  close(): unknown;
}

/** What one client's connection has to itself, each under the shared thing that it stands in for. */
export class Reservations {
  /** Most recently used last. Undefined until the client first signs in. */
  private held: Map<unknown, Reserved> | undefined = undefined;
  private released = false;

  /** `hangUp` closes the client's connection once it carries no request. */
  constructor(readonly hangUp?: () => void) {}

  get signedIn(): boolean {
    return this.held !== undefined;
  }

  /** Of `choices`, the one whose reservation was used last, if any has one. */
  latestOf<Choice>(choices: readonly Choice[], sharedOf: (choice: Choice) => unknown): Choice | undefined {
    const shared = choices.map(sharedOf);
    const latest = [...(this.held?.keys() ?? [])].findLast((key) => shared.includes(key));
    return latest === undefined ? undefined : choices[shared.indexOf(latest)];
  }

  /** The client's own stand-in for `shared`. `make` makes it for the first request that has credentials. */
  use<Own extends Reserved>(shared: unknown, headers: Headers, make: () => Own): Own | undefined {
    const own = (this.held?.get(shared) as Own | undefined) ?? (signsIn(headers) ? make() : undefined);
    if (!own) return undefined;
    this.held ??= new Map();
    this.held.delete(shared);
    this.held.set(shared, own);
    if (this.released) this.release();
    else if (this.held.size > MAX_RESERVED) this.end(this.held.keys().next().value);
    return own;
  }

  /** The client's connection has closed. */
  release(): void {
    this.released = true;
    for (const shared of this.held?.keys() ?? []) this.end(shared);
  }

  private end(shared: unknown): void {
    this.held?.get(shared)?.close();
    this.held?.delete(shared);
  }
}

/** Whether a request has credentials that sign in the connection which carries it. */
export function signsIn({ raw }: Headers): boolean {
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i]!;
    const holdsCredentials = isNamed(name, 'authorization') || isNamed(name, 'proxy-authorization');
    if (holdsCredentials && SCHEME.test(raw[i + 1]!)) return true;
  }
  return false;
}

/** Whether a response asks its client to sign in a connection. */
export function asksToSignIn(headers: Headers): boolean {
  const challenges = headers.get('www-authenticate')?.split(',') ?? [];
  return challenges.some((challenge) => SCHEME.test(challenge.trim()));
}

/**
 * Whether a request may be served as a user because of the connection that it is on. An HTTP/2 connection may carry the
 * streams of many users, so there only a request's own credentials count.
 */
export function isOnSignIn({ request, peer }: Exchange): boolean {
  return (peer.reservations?.signedIn === true && request.version !== '2') || signsIn(request.headers);
}

/** Undefined for a request that may use any connection. One with no client keeps what it reserves until it is done. */
export function reservationsFor(exchange: Exchange): Reservations | undefined {
  if (!isOnSignIn(exchange)) return undefined;
  if (exchange.peer.reservations) return exchange.peer.reservations;
  const own = new Reservations();
  exchange.onDone(() => own.release());
  return own;
}

/** The connections on which a request goes to the address of `shared`. */
export function poolFor({ request }: Exchange, reservations: Reservations, shared: ConnectionPool): ConnectionPool {
  // A client that sees its connection close signs in again. One that gets a 401 instead may take it for a refusal.
  const onLost = request.version === '2' ? undefined : reservations.hangUp;
  return reservations.use(shared, request.headers, () => shared.reserve(onLost)) ?? shared;
}
