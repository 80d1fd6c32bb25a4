import { z } from 'zod';
import { conditionSchema, valueSourceSchema } from './condition-schema.js';
import { isMapping, quoted } from '../schema/field-problem.js';
import { acrossFields, exactlyOne, hostPattern, percentage, textLike, wholeNumber } from '../schema/field-schemas.js';
import { namespaceName, resourceName, serviceName } from '../schema/field-schemas.js';
import { didYouMean } from '../schema/likely-word.js';
import { rolloutSchema, routesFollowRollout } from './rollout-schema.js';
import { tagName } from './tag-schema.js';
import { BASE, TAG_PATTERN } from './tag.js';

// The data plane imports only the types from here, so that a sidecar never loads zod.

export const API_GROUP = 'lanemesh.io';
export const API_VERSION = 'lanemesh.io/v1alpha1';

const metadata = z.strictObject({
  name: resourceName.describe('Unique among the resources of its kind in its namespace.'),
  namespace: namespaceName.default('default').describe('A resource acts only on the services of its own namespace.'),
  managedBy: z
    .literal('kubernetes')
    .optional()
    .describe('Set on what the controller published, so that it removes only its own.'),
});

function resource<Kind extends string, Spec extends z.ZodType>(kind: Kind, spec: Spec) {
  return z.strictObject({ apiVersion: z.literal(API_VERSION), kind: z.literal(kind), metadata, spec });
}

const itemsOf = (list: unknown): unknown[] => (Array.isArray(list) ? list : []);

const entryInsideGroup = acrossFields(({ services, entry }, refuse) => {
  if (!Array.isArray(services) || !isMapping(entry)) return;
  const members = services.map((service) => String(service).toLowerCase());
  itemsOf(entry.services).forEach((service, index) => {
    if (typeof service !== 'string' || members.includes(service.toLowerCase())) return;
    refuse(`${quoted(service)} is not in spec.services${didYouMean(service, members)}`, ['entry', 'services', index]);
  });
});

export const laneGroupSchema = resource(
  'LaneGroup',
  z
    .strictObject({
      services: z.array(serviceName).min(1).describe("The services that the group's lanes reach, in any letter case."),
      entry: z
        .strictObject({
          gateway: z.boolean().default(true).describe('Whether the gateway puts requests for these services in lanes.'),
          services: z
            .array(serviceName)
            .default([])
            .describe("Services of the group whose sidecars put requests in lanes, behind someone else's ingress."),
          trustIncoming: z
            .boolean()
            .default(false)
            .describe('Whether an outside client may name its own lane. If not, the lane that it claims is dropped.'),
        })
        .prefault({})
        .describe('Where requests from outside are put in lanes.'),
      directCalls: z
        .enum(['serve', 'handOver'])
        .optional()
        .describe(
          'What a tagged instance does with a request that has no lane, from a caller with no sidecar. Without it, `serve`: ' +
            "someone else's canary Ingress may have meant it. `handOver` passes it to base.",
        ),
    })
    .check(entryInsideGroup),
).describe('The services that are released together, and where requests enter them.');

const route = z.strictObject({
  host: hostPattern.optional().describe('A host, or `*.example.com` for any one label. Without it, every host.'),
  pathPrefix: textLike(/^\/(?:(?![?#*])[!-~])*$/, 'a path such as /a: percent-encoded, with no query and no "*"')
    .optional()
    .describe('Whole path segments: `/a` holds `/a` and `/a/b`, not `/ab`. Without it, every path.'),
  ratio: percentage().optional().describe("Replaces the lane's `ratio` on this route."),
});

const routesDiffer = acrossFields(({ routes }, refuse) => {
  const seen = new Map<string, number>();
  itemsOf(routes).forEach((item, index) => {
    const { host = '', pathPrefix = '' } = isMapping(item) ? item : { host: null };
    if (typeof host !== 'string' || typeof pathPrefix !== 'string') return;
    const key = `${host.toLowerCase()} ${pathPrefix.replace(/\/$/, '')}`;
    const first = seen.get(key);
    if (first === undefined) seen.set(key, index);
    else refuse(`has the same host and path as routes[${first}]`, ['routes', index]);
  });
});

const nameServesAsTag = acrossFields(({ metadata, spec }, refuse) => {
  if (!isMapping(metadata) || !isMapping(spec) || spec.tag !== undefined) return;
  const { data: name } = resourceName.safeParse(metadata.name);
  if (name === undefined || (name !== BASE && TAG_PATTERN.test(name))) return;
  const reason = name === BASE ? `"${BASE}" is reserved for untagged instances` : 'a tag has at most 63 characters';
  refuse(`is also the lane's tag, and ${reason}; rename the lane or set spec.tag`, ['metadata', 'name']);
});

const conditions = z.array(conditionSchema).min(1).optional();

export const laneSchema = resource(
  'Lane',
  z
    .strictObject({
      group: resourceName.describe('The lane group, in the same namespace.'),
      tag: tagName
        .refine((tag) => tag !== BASE, `"${BASE}" is reserved for untagged instances`)
        .optional()
        .describe("The tag of the instances that serve the lane. Without it, the lane's name. `base` is reserved."),
      enabled: z
        .boolean()
        .default(true)
        .describe('A disabled lane takes no requests. Those in it have a few seconds to finish, and then go to base.'),
      fallback: z
        .enum(['base', 'none'])
        .default('base')
        .describe('Where a request goes when a service has no instance with the tag. `none` answers 503.'),
      priority: wholeNumber.default(0).describe('Lanes are tried from the highest priority down, then by name.'),
      match: z
        .strictObject({
          all: conditions.describe('Conditions that must all hold.'),
          any: conditions.describe('Conditions of which one must hold.'),
        })
        .check(exactlyOne('list of conditions', ['all', 'any']))
        .optional()
        .describe('The requests that the lane takes. It has either `all` or `any`.'),
      ratio: percentage().optional().describe("The lane's share of the requests that no lane's `match` took."),
      stickyBy: valueSourceSchema
        .optional()
        .describe('One header, cookie or query parameter. The same value always falls on the same side of `ratio`.'),
      routes: z.array(route).min(1).optional().describe('Limits `match` and `ratio` to these hosts and paths.'),
      rollout: rolloutSchema
        .optional()
        .describe('Raises the ratio in steps, and turns the lane off if it does worse than base.'),
    })
    .check(routesDiffer, routesFollowRollout),
)
  .check(nameServesAsTag)
  .describe('Which requests go to the instances with one tag.');

const targetList = (item: z.ZodString, description: string) => z.array(item).min(1).optional().describe(description);

export const pluginSchema = resource(
  'Plugin',
  z.strictObject({
    type: z.string().min(1).describe('Which plugin this is, such as `proxy-cache`.'),
    targets: z
      .strictObject({
        ingresses: targetList(resourceName, 'Ingresses, by name, at the gateway.'),
        hosts: targetList(hostPattern, 'Hosts at the gateway.'),
        services: targetList(serviceName, 'Services, in whose sidecars the plugin runs.'),
        lanes: targetList(tagName, 'Only requests in the lanes with these tags. `base` names untagged requests.'),
      })
      .optional()
      .describe('What the plugin applies to. Without it, the whole gateway.'),
    config: z.record(z.string(), z.unknown()).default({}).describe('The settings of this type of plugin.'),
  }),
).describe('A plugin, its settings, and the requests that it applies to.');

export const resourceSchemas = { LaneGroup: laneGroupSchema, Lane: laneSchema, Plugin: pluginSchema };
export const resourceKinds = Object.keys(resourceSchemas) as Resource['kind'][];

export type LaneGroup = z.output<typeof laneGroupSchema>;
export type Lane = z.output<typeof laneSchema> & {
  metadata: {
    /** Only in the store, from `lanemesh switch off`. `enabled` is what the lane's manifest says. */
    switchedOff?: { at: string; enabled: boolean };
  };
};
export type Plugin = z.output<typeof pluginSchema>;
export type Resource = LaneGroup | Lane | Plugin;
export type Condition = z.output<typeof conditionSchema>;
export type ValueSource = z.output<typeof valueSourceSchema>;
export type Rollout = z.output<typeof rolloutSchema>;
export type LaneRoute = z.output<typeof route>;
