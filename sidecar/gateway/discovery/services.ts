import { z } from 'zod';
import { canonicalHost } from '../../../core/address.js';
import { effectiveLabels } from '../../../core/kubernetes/effective-labels.js';
import { objectKey } from '../../../core/kubernetes/objects.js';
import { podProgram, podService, podTag } from '../../../core/kubernetes/pod-labels.js';
import type { ClusterEndpoint } from '../../../core/store/store.js';
import { memoised, parseQuickly } from '../sources/objects.js';
import type { Objects, ServiceName, SourceObject } from '../sources/objects.js';

const SERVICE_LABEL = 'kubernetes.io/service-name';

const portNumber = z.int().min(1).max(65535);
const listOf = <Item extends z.ZodType>(item: Item) => z.array(item).nullish();
const labelled = z.object({ labels: z.record(z.string(), z.string()).nullish() });

const schemas = {
  Service: z.object({
    spec: z.object({
      type: z.string().nullish(),
      externalName: z.string().nullish(),
      ports: listOf(
        z.object({
          name: z.string().nullish(),
          port: portNumber,
          targetPort: z.union([z.number(), z.string()]).nullish(),
          protocol: z.string().nullish(),
          appProtocol: z.string().nullish(),
        }),
      ),
    }),
  }),
  EndpointSlice: z.object({
    metadata: labelled,
    addressType: z.string().nullish(),
    ports: listOf(z.object({ name: z.string().nullish(), port: portNumber.nullish() })),
    endpoints: listOf(
      z.object({
        addresses: z.array(z.string()).min(1),
        conditions: z.object({ ready: z.boolean().nullish(), serving: z.boolean().nullish() }).nullish(),
        targetRef: z.object({ kind: z.string().nullish(), name: z.string().nullish() }).nullish(),
      }),
    ),
  }),
};

const parseService = memoised(({ object }: SourceObject) => parseQuickly(schemas.Service, object));
const parseSlice = memoised(({ object }: SourceObject) => parseQuickly(schemas.EndpointSlice, object));
const readService = (object: SourceObject) => parseService(object).value?.spec;
const readSlice = (object: SourceObject) => parseSlice(object).value;

/** The mistakes in a Service or an EndpointSlice. Discovery ignores an object that has any. */
export const shapeProblems = (object: SourceObject) =>
  (object.kind === 'Service' ? parseService : parseSlice)(object).problems;

const texts = z.record(z.string(), z.string()).optional().catch(undefined);
const words = z.array(z.string()).optional();
const variables = z.array(z.object({ name: z.string(), value: z.string().optional() })).optional();
const containers = z.array(z.object({ command: words, args: words, env: variables }));
/** Whatever part of a pod is malformed, the others may still give its tag. */
const podShape = z.object({
  metadata: z.object({ labels: texts, annotations: texts }).optional().catch(undefined),
  spec: z.object({ containers }).optional().catch(undefined),
});
const labelsOf = memoised(({ object }: SourceObject) => effectiveLabels(podShape.parse(object)).labels);

type Slice = NonNullable<ReturnType<typeof readSlice>>;
export type PodEndpoint = ClusterEndpoint & { labels: Record<string, string> };

/** What a backend names. With neither `endpoints` nor `external`, it is the mesh service of that name. */
export interface ServicePort {
  portName: string;
  appProtocol?: string;
  endpoints?: PodEndpoint[];
  external?: { host: string; port: number };
  /** The Service is there, but has no such port. */
  noPort?: true;
}

/** Services, with their EndpointSlices and pods. */
export class Services {
  private slices: Map<string, Slice[]> | undefined;

  /** `knowsPods`: every pod is among the objects, so one that is not has a tag that is not known yet. */
  constructor(
    private readonly objects: Objects,
    private readonly knowsPods: boolean,
  ) {
    objects.onChange((kinds) => {
      if (kinds.has('EndpointSlice')) this.slices = undefined;
    });
  }

  resolve(name: ServiceName): ServicePort {
    const found = findPort(this.objects, name);
    if (found.external ?? found.noPort) return found;
    this.slices ??= this.index();
    const slices = this.slices.get(keyOf(name));
    return slices ? { ...found, endpoints: this.endpointsIn(slices, name.namespace) } : found;
  }

  private endpointsIn(slices: Slice[], namespace: string): PodEndpoint[] {
    // A dual-stack Service lists each pod twice.
    const ipv4 = slices.filter(({ addressType, endpoints }) => addressType !== 'IPv6' && endpoints?.length);
    return (ipv4.length > 0 ? ipv4 : slices).flatMap((slice) => {
      const ports = Object.fromEntries(
        (slice.ports ?? []).flatMap(({ name, port }) => (port ? [[name ?? '', port]] : [])),
      );
      return (slice.endpoints ?? []).map(({ addresses, conditions, targetRef }) => {
        const podName = targetRef?.kind === 'Pod' ? targetRef.name : undefined;
        const pod = podName ? this.objects.get('Pod', objectKey({ namespace, name: podName })) : undefined;
        const labels = pod ? labelsOf(pod) : {};
        const tagIsKnown = !(this.knowsPods && podName && !pod);
        const ready = conditions?.ready !== false && tagIsKnown;
        return {
          host: canonicalHost(addresses[0]!),
          ports,
          ready,
          draining: !ready && tagIsKnown && conditions?.serving === true,
          pod: pod ? podName! : undefined,
          program: podProgram(labels),
          tag: podTag(labels),
          service: podService(labels),
          labels,
        };
      });
    });
  }

  private index(): Map<string, Slice[]> {
    const index = new Map<string, Slice[]>();
    for (const object of this.objects.all('EndpointSlice')) {
      const slice = readSlice(object);
      if (!slice) continue;
      const key = keyOf({ namespace: object.namespace, name: slice.metadata.labels?.[SERVICE_LABEL] ?? object.name });
      index.set(key, [...(index.get(key) ?? []), slice]);
    }
    return index;
  }
}

const keyOf = ({ namespace, name }: ServiceName) => objectKey({ namespace, name: name.toLowerCase() });

export function findPort(objects: Objects, name: ServiceName): ServicePort {
  const { port: wanted } = name;
  const object = objects.get('Service', keyOf(name));
  const spec = object && readService(object);
  if (!spec) return { portName: typeof wanted === 'string' ? wanted : '' };
  const ports = (spec.ports ?? []).filter(({ protocol }) => (protocol ?? 'TCP') === 'TCP');
  const port = ports.find((each) => wanted === undefined || wanted === each.port || wanted === each.name);
  const found = { portName: port?.name ?? '', appProtocol: port?.appProtocol ?? undefined };
  if (spec.type !== 'ExternalName') return port || ports.length === 0 ? found : { ...found, noPort: true };

  const number = [port?.targetPort, port?.port, wanted ?? 80].find((each) => typeof each === 'number' && each > 0);
  if (typeof number !== 'number' || !spec.externalName) return { ...found, noPort: true };
  return { ...found, external: { host: canonicalHost(spec.externalName), port: number } };
}
