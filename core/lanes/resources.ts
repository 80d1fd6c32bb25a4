import { z } from 'zod';

// The data plane imports only the types from here, so that a sidecar never loads zod.

export const API_VERSION = 'lanemesh.io/v1alpha1';

const name = z.string().min(1);
const percentage = z.number().min(0).max(100);
const source = { header: name.optional(), cookie: name.optional(), query: name.optional() };

const metadata = z.object({
  name,
  namespace: name.default('default'),
  /** Set on what the controller published, so that it removes only its own. */
  managedBy: z.literal('kubernetes').optional(),
});

function resource<Kind extends string, Spec extends z.ZodType>(kind: Kind, spec: Spec) {
  return z.object({ apiVersion: z.literal(API_VERSION), kind: z.literal(kind), metadata, spec });
}

const condition = z.strictObject({
  ...source,
  equals: z.string().optional(),
  notEquals: z.string().optional(),
  in: z.array(z.string()).optional(),
  prefix: z.string().optional(),
  regex: z.string().optional(),
  percent: percentage.optional(),
});

export const laneGroupSchema = resource(
  'LaneGroup',
  z.strictObject({
    services: z.array(name),
    entry: z
      .strictObject({
        gateway: z.boolean().default(true),
        services: z.array(name).default([]),
        trustIncoming: z.boolean().default(false),
      })
      .prefault({}),
  }),
);

export const laneSchema = resource(
  'Lane',
  z.strictObject({
    group: name,
    tag: name.optional(),
    enabled: z.boolean().default(true),
    fallback: z.enum(['base', 'none']).default('base'),
    priority: z.int().default(0),
    match: z.strictObject({ all: z.array(condition).optional(), any: z.array(condition).optional() }).optional(),
    ratio: percentage.optional(),
    stickyBy: z.strictObject(source).optional(),
    routes: z
      .array(z.strictObject({ host: name.optional(), pathPrefix: name.optional(), ratio: percentage.optional() }))
      .optional(),
  }),
);

export const pluginSchema = resource(
  'Plugin',
  z.strictObject({
    type: name,
    targets: z
      .strictObject({
        ingresses: z.array(name).optional(),
        hosts: z.array(name).optional(),
        services: z.array(name).optional(),
        lanes: z.array(name).optional(),
      })
      .optional(),
    config: z.record(z.string(), z.unknown()).default({}),
  }),
);

export type LaneGroup = z.output<typeof laneGroupSchema>;
export type Lane = z.output<typeof laneSchema>;
export type Plugin = z.output<typeof pluginSchema>;
export type Resource = LaneGroup | Lane | Plugin;
export type Condition = z.output<typeof condition>;
export type ValueSource = NonNullable<Lane['spec']['stickyBy']>;
export type LaneRoute = NonNullable<Lane['spec']['routes']>[number];
