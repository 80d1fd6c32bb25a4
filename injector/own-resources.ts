// The requests and limits of the containers that injection adds. They follow the pod's own, so that its QoS class stays,
// and a quota or a LimitRange that took the pod takes them too.
import type { Annotations } from './annotations.js';
import { allowanceOf, totalLimit } from './limit-ranges.js';
import type { Allowance, LimitRange } from './limit-ranges.js';
import { allContainers } from './pod.js';
import type { Container, PodSpec, Resources } from './pod.js';
import { amountOf, formatAmount } from './quantity.js';
import type { ResourceName } from './quantity.js';

const NAMES = ['cpu', 'memory'] as const;

/** `modest` is a limit that suits most pods. Under `least` the sidecar would not run. */
const SIZES = {
  cpu: { least: '10m', request: '50m', modest: '250m', ample: '1' },
  memory: { least: '64Mi', request: '64Mi', modest: '256Mi', ample: '512Mi' },
};
const size = (name: ResourceName, which: keyof typeof SIZES.cpu) => amountOf(name, SIZES[name][which]);

/** `Shared` is a pod with resources of its own, which its containers draw on together. */
type PodClass = 'Guaranteed' | 'Burstable' | 'BestEffort' | 'Shared';

/** In millicores or bytes. Undefined is none. */
interface Amounts {
  request: number | undefined;
  limit: number | undefined;
}

const clamp = (value: number, min: number, max: number) => Math.min(Math.max(value, min), max);

function isEmpty(resources: Resources | undefined): boolean {
  return NAMES.every(
    (name) => !amountOf(name, resources?.requests?.[name]) && !amountOf(name, resources?.limits?.[name]),
  );
}

function isGuaranteed({ resources }: Container): boolean {
  return NAMES.every((name) => {
    const limit = resources?.limits?.[name];
    // In a file, a request that is left out will be the limit.
    const request = resources?.requests?.[name] ?? limit;
    return amountOf(name, limit) > 0 && amountOf(name, request) === amountOf(name, limit);
  });
}

function classOf(spec: PodSpec): PodClass {
  if (!isEmpty(spec.resources)) return 'Shared';
  if (allContainers(spec).every(({ resources }) => isEmpty(resources))) return 'BestEffort';
  return allContainers(spec).every(isGuaranteed) ? 'Guaranteed' : 'Burstable';
}

function usualLimit(name: ResourceName, podClass: PodClass, spec: PodSpec, allowance: Allowance): number | undefined {
  if (podClass === 'Shared') return allowance.needsLimit ? size(name, 'modest') : undefined;
  if (name === 'memory') return size(name, 'ample');
  // A quota on limits.cpu refuses a pod in which any container has none.
  const allHaveOne = allContainers(spec).every(({ resources }) => resources?.limits?.cpu !== undefined);
  if (!allHaveOne && !allowance.needsLimit) return undefined;
  return clamp(totalLimit(name, spec), size(name, 'modest'), size(name, 'ample'));
}

function wanted(
  name: ResourceName,
  podClass: PodClass,
  spec: PodSpec,
  annotations: Annotations,
  allowance: Allowance,
): Amounts {
  const read = (text: string) => (text === 'none' ? undefined : amountOf(name, text));
  const askedRequest = annotations[`${name}-request`];
  const askedLimit = annotations[`${name}-limit`];
  // The containers' requests together may not exceed the pod's. An explicit zero also keeps a LimitRange's default out.
  const usualRequest = podClass === 'Shared' ? 0 : size(name, 'request');
  const request = askedRequest ? read(askedRequest) : usualRequest;

  if (podClass === 'Guaranteed') {
    const both = read(askedLimit ?? 'none') ?? Math.max(request ?? 0, size(name, 'modest'));
    return { request: both, limit: both };
  }
  if (askedLimit) return { request, limit: read(askedLimit) };
  const limit = usualLimit(name, podClass, spec, allowance);
  if (limit === undefined || request === undefined) return { request, limit };
  // Under a ratio, a lower limit costs the cluster less than a higher request.
  const withinRatio = Math.max(Math.floor(request * allowance.ratio) || 0, size(name, 'modest'));
  return { request, limit: Math.max(Math.min(limit, withinRatio), request) };
}

function fit({ request, limit }: Amounts, { min, max, ratio }: Allowance): Amounts {
  const fitted = limit === undefined ? undefined : clamp(limit, min, max);
  if (request === undefined) return { request, limit: fitted };
  const lowest = Math.max(min, Math.ceil((fitted ?? 0) / ratio));
  return { request: clamp(request, lowest, fitted ?? max), limit: fitted };
}

export function ownResources(
  spec: PodSpec,
  annotations: Annotations,
  limitRanges: readonly LimitRange[],
  warn: (message: string) => void,
): Resources {
  const podClass = classOf(spec);
  const asked = NAMES.flatMap((name) => [annotations[`${name}-request`], annotations[`${name}-limit`]]);
  if (podClass === 'BestEffort' && asked.every((text) => text === undefined || text === 'none')) return {};

  const resources: Required<Resources> = { requests: {}, limits: {} };
  for (const name of NAMES) {
    const allowance = allowanceOf(name, limitRanges, spec);
    if (allowance.max < size(name, 'least')) {
      warn(`a LimitRange leaves the sidecar less ${name} than the ${SIZES[name].least} that it needs`);
      allowance.max = size(name, 'least');
    }
    const { request, limit } = fit(wanted(name, podClass, spec, annotations, allowance), allowance);
    const spellings = [annotations[`${name}-request`], annotations[`${name}-limit`]];
    const format = (amount: number) =>
      spellings.find((text) => amount > 0 && amountOf(name, text) === amount) ?? formatAmount(name, amount);
    if (request !== undefined) resources.requests[name] = format(request);
    if (limit !== undefined) resources.limits[name] = format(limit);
  }
  return resources;
}
