/** One of the application's probes, which the sidecar can make on the kubelet's behalf. */
export type Probe = {
  port: number;
  timeoutSeconds: number;
  /** Where the kubelet sends a probe that is not relayed. The rules redirect that port to the application's. */
  alias?: number;
  /** On a readiness probe: how many results in a row change the verdict. */
  readiness?: { successThreshold: number; failureThreshold: number };
} & (
  | { type: 'tcp' }
  | { type: 'grpc'; service: string }
  | { type: 'http' | 'https'; path: string; headers: [name: string, value: string][] }
);

/** By name. The admin port serves each at `probePath(name)`. */
export type Probes = Record<string, Probe>;

export const probePath = (name: string): string => `/probes/${name}`;

/** Where the admin port answers once a terminating pod's application may stop, or after this many seconds. */
export const HOLD_PATH = '/hold';
export const MAX_HOLD_SECONDS = 5;

export function parseProbes(text: string): Probes {
  const probes = JSON.parse(text) as Record<string, Partial<Probe> | null> | null;
  if (typeof probes !== 'object' || probes === null) throw new Error('must be a JSON object');
  for (const [name, probe] of Object.entries(probes)) {
    if (!['tcp', 'grpc', 'http', 'https'].includes(probe?.type ?? '') || !probe?.port || !probe.timeoutSeconds) {
      throw new Error(`"${name}" needs a type, a port and timeoutSeconds`);
    }
  }
  return probes as Probes;
}
