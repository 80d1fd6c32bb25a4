import { z } from 'zod';

const host = z
  .string()
  .regex(
    /^(?:(?:\*\.)?[\w-]+(?:\.[\w-]+)*\.?)?$/,
    'must be a host name or a wildcard such as *.example.com, with no scheme or port',
  )
  .transform((name) => name.toLowerCase().replace(/\.$/, ''));

const port = z.strictObject({ number: z.int().min(0).max(65535).optional(), name: z.string().optional() });

const backend = z.strictObject({
  service: z.strictObject({ name: z.string().min(1), port: port.optional() }).optional(),
  resource: z.looseObject({}).optional(),
});

const path = z.strictObject({
  path: z.string().default('/'),
  pathType: z.enum(['Exact', 'Prefix', 'ImplementationSpecific']).default('Prefix'),
  backend,
});

export const ingressSchema = z.object({
  apiVersion: z.literal('networking.k8s.io/v1', 'must be networking.k8s.io/v1').optional(),
  metadata: z.object({ annotations: z.record(z.string(), z.string()).default({}) }),
  spec: z.strictObject({
    ingressClassName: z.string().optional(),
    defaultBackend: backend.optional(),
    tls: z.array(z.strictObject({ hosts: z.array(host).default([]), secretName: z.string().optional() })).default([]),
    rules: z
      .array(z.strictObject({ host: host.default(''), http: z.strictObject({ paths: z.array(path) }).optional() }))
      .default([]),
  }),
});

export type IngressSpec = z.output<typeof ingressSchema>['spec'];

const listOr = <Item extends z.ZodType>(item: Item) =>
  z
    .array(item.optional().catch(undefined))
    .catch([])
    .transform((items) => items.filter((each) => each !== undefined));

/** The hosts and paths that can still be made out in an Ingress that the schema refuses. */
export const remainsSchema = z.object({
  metadata: z.object({ annotations: z.record(z.string(), z.string().catch('?')).catch({}) }).catch({ annotations: {} }),
  spec: z
    .object({
      tls: listOr(z.object({ hosts: listOr(host), secretName: z.string().optional() })),
      rules: listOr(
        z.object({
          host: host.default(''),
          http: z
            .object({
              paths: listOr(
                z.object({
                  path: z.string(),
                  pathType: path.shape.pathType.catch('Prefix'),
                  backend: z.object({}).catch({}),
                }),
              ),
            })
            .optional(),
        }),
      ),
    })
    .catch({ tls: [], rules: [] }),
});
