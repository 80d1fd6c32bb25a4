import { affinity } from './affinity.js';
import { backendProtocol } from './backend-protocol.js';
import { balancing, warmup } from './balancing.js';
import { basicAuth } from './basic-auth.js';
import { bodySize } from './body-size.js';
import { canary } from './canary.js';
import { clientCertificate, handshake } from './client-tls.js';
import { connectionPolicy } from './connection-policy.js';
import { cors } from './cors.js';
import { destination } from './destination.js';
import { externalAuth } from './external-auth.js';
import { fallback } from './fallback.js';
import type { Family, SettingsOf } from './family.js';
import { headerControl } from './header-control.js';
import { appRoot, serverAlias } from './hosts.js';
import { mirror } from './mirror.js';
import { httpsRedirect, redirect } from './redirect.js';
import { clientLimit, routeLimit } from './replica-limits.js';
import { retries } from './retries.js';
import { rewrite, upstreamHost } from './rewrite.js';
import { concurrencyLimit, rateLimit } from './shared-limits.js';
import { hostRanges, routeRanges } from './source-ranges.js';
import { subset } from './subset.js';
import { timeouts } from './timeouts.js';

/** In the order of the reference page. */
const declared = {
  canary,
  destination,
  subset,
  rewrite,
  upstreamHost,
  httpsRedirect,
  redirect,
  appRoot,
  serverAlias,
  cors,
  headerControl,
  timeouts,
  retries,
  fallback,
  mirror,
  bodySize,
  routeLimit,
  clientLimit,
  rateLimit,
  concurrencyLimit,
  balancing,
  warmup,
  affinity,
  connectionPolicy,
  backendProtocol,
  routeRanges,
  hostRanges,
  basicAuth,
  externalAuth,
  clientCertificate,
  handshake,
};

export type FamilyName = keyof typeof declared;

/** What an Ingress's annotations ask for. A family that is absent, off or mistaken is undefined. */
export type Settings = { [Name in FamilyName]?: SettingsOf<(typeof declared)[Name]> };

export const families: Record<FamilyName, Family> = declared;

export const familyNames = Object.keys(families) as FamilyName[];
