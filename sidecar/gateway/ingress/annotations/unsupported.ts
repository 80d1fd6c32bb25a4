/** Annotations of the other controllers that Lanemesh does not have. */
export interface Unsupported {
  /** `*` stands for any text. */
  names: string[];
  /** What to do about it. */
  advice: string;
  /** The route refuses traffic when this matches the value, since the annotation may be what keeps people out. */
  guards?: RegExp;
}

const ALWAYS = /^/;
const UNLESS_OFF = /^(?!(?:false|off)$)/i;

export const unsupported: Unsupported[] = [
  {
    names: ['auth-snippet', 'modsecurity-snippet'],
    advice: 'snippets are not run; use auth-url, or a Plugin',
    guards: ALWAYS,
  },
  {
    names: ['*-snippet'],
    advice:
      'snippets are not run; use request-header-control-*, response-header-control-*, rewrite-target, permanent-redirect, whitelist-source-range or a Plugin',
    guards:
      /\b(?:deny|internal|limit_except|auth_\w+|access_by_lua\w*|ssl_verify_client|ssl_client_\w+|return\s+4\d\d)\b/,
  },
  {
    names: ['enable-modsecurity', 'enable-owasp-core-rules'],
    advice: 'there is no web application firewall; put one in front of the gateway, or behind auth-url',
    guards: UNLESS_OFF,
  },
  {
    names: ['auth-tls-match-cn'],
    advice: 'check ssl-client-subject-dn in the backend, or behind auth-url',
    guards: ALWAYS,
  },
  { names: ['auth-proxy-set-headers'], advice: 'put the values in the query of auth-url', guards: ALWAYS },
  { names: ['auth-tls-verify-depth'], advice: 'a chain of any length up to the authority is accepted; remove it' },
  { names: ['auth-tls-error-page'], advice: 'a client without a good certificate gets 403; remove it' },
  {
    names: ['auth-cache-*', 'auth-keepalive*', 'auth-always-set-cookie', 'auth-request-redirect', 'enable-global-auth'],
    advice:
      'auth-url is asked for every request, over kept connections, and its cookies are always passed on; remove it',
  },
  { names: ['satisfy'], advice: 'a request must pass every access rule; give each rule an Ingress of its own' },
  {
    names: ['ssl-passthrough'],
    advice: 'the gateway ends TLS; use backend-protocol: HTTPS, or a Service of type LoadBalancer',
    guards: UNLESS_OFF,
  },
  {
    names: ['exact-match-*', 'prefix-match-*', 'regex-match-*', 'match-method'],
    advice: 'routes match by host and path; use canary-by-header, canary-by-query or a Lane',
    guards: ALWAYS,
  },
  {
    names: [
      'proxy-buffer*',
      'proxy-busy-buffers-size',
      'proxy-request-buffering',
      'proxy-max-temp-file-size',
      'client-body-buffer-size',
    ],
    advice: 'bodies always stream, and there is no buffer to size; remove it',
  },
  { names: ['proxy-http-version'], advice: 'use backend-protocol' },
  {
    names: ['custom-headers', 'x-forwarded-prefix'],
    advice: 'use request-header-control-update or response-header-control-update',
  },
  { names: ['mirror-target', 'mirror-host', 'mirror-request-body'], advice: 'use mirror-target-service' },
  { names: ['from-to-www-redirect'], advice: 'give the other host an Ingress with permanent-redirect' },
  { names: ['global-rate-limit*'], advice: 'use rate-limit, with --redis' },
  { names: ['limit-rate', 'limit-rate-after'], advice: 'bandwidth is not limited; use limit-rps or limit-connections' },
  { names: ['service-upstream'], advice: 'requests always go straight to pods, so that lanes can be kept; remove it' },
  { names: ['upstream-hash-by-subset*'], advice: 'use upstream-hash-by alone' },
  { names: ['affinity-canary-behavior'], advice: 'use canary-by-cookie, or a Lane with stickyBy' },
  { names: ['enable-access-log', 'enable-rewrite-log'], advice: "use the gateway's --access-log" },
  { names: ['enable-opent*', 'opent*'], advice: 'tracing is set for the whole gateway' },
  { names: ['rewrite-path'], advice: 'use rewrite-target' },
];

const patterns = unsupported.map(({ names }) => new RegExp(`^(?:${names.join('|').replaceAll('*', '.*')})$`));

export const findUnsupported = (name: string): Unsupported | undefined =>
  unsupported.find((_, i) => patterns[i]!.test(name));
