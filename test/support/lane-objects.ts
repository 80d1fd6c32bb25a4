import { API_VERSION, laneGroupSchema, laneSchema } from '../../core/lanes/resources.js';

export const manifestOf = (kind, name, spec, namespace = 'default') => ({
  apiVersion: API_VERSION,
  kind,
  metadata: { name, namespace },
  spec,
});

/** A valid LaneGroup, with its defaults. */
export const groupOf = (name, spec, namespace?) =>
  laneGroupSchema.parse(manifestOf('LaneGroup', name, spec, namespace));

/** A valid Lane, in the group `shop` unless `spec` names another. */
export const laneOf = (name, spec = {}, namespace?) =>
  laneSchema.parse(manifestOf('Lane', name, { group: 'shop', ...spec }, namespace));

/** A request as lane rules see it: each character of a header is one byte. */
export const requestOf = (headers = {}, target = '/', authority = 'shop.example.com') => ({
  authority,
  target,
  headers: new Map(Object.entries(headers).map(([name, value]) => [name, Buffer.from(value).toString('latin1')])),
});
