import { z } from 'zod';
import { durationMs } from '../../core/schema/duration.js';
import { formatPath } from '../../core/schema/field-problem.js';
import { parseFields } from '../../core/schema/parse-fields.js';
import type { Lane } from '../../core/lanes/resources.js';
import { UserError } from '../../core/user-error.js';
import type { Monitor } from '../release/metrics/monitor.js';
import type { Picture } from '../release/metrics/picture.js';
import type { RolloutEngine } from '../release/rollouts/engine.js';
import { rolloutActions, steer } from '../release/rollouts/steer.js';
import { readDraft, toYaml } from './draft.js';
import { groupView } from './group-views.js';
import { Refusal } from './guard.js';
import type { LaneWriter } from './lane-writer.js';
import type { Recorder } from './recorder.js';
import type { DemoControls, Explanation, Finding, Overview, SampleRequest } from './views.js';

export interface ApiOptions {
  monitor: Monitor;
  engine: RolloutEngine;
  writer: LaneWriter;
  /** Runs the data plane's code, which the controller may not import. */
  explain: (picture: Picture, request: SampleRequest) => Promise<Explanation>;
  jaegerUrl?: string;
  demo?: { readonly controls: DemoControls; set(controls: Partial<DemoControls>): Promise<void> };
}

/** Takes the query of a GET or the body of a POST, and gives the answer's JSON. */
export type Route = (input: unknown) => unknown;

function route<Shape extends z.ZodRawShape>(
  shape: Shape,
  answer: (input: z.output<z.ZodObject<Shape>>) => unknown,
): Route {
  const schema = z.object(shape);
  return (input) => {
    const { value, problems } = parseFields(schema, input);
    if (!value)
      throw new UserError(problems.map(({ path, message }) => `${formatPath(path)} ${message}`.trim()).join('\n'));
    return answer(value);
  };
}

const namespace = z.string().default('default');
const named = { namespace, name: z.string() };
const mapping = z.record(z.string(), z.unknown());

/** Every route of the console's API, by method and path. `findings` gives what the doctor would say now. */
export function apiRoutes(options: ApiOptions, recorder: Recorder, findings: () => Finding[]): Map<string, Route> {
  const { monitor, engine, writer, explain, jaegerUrl, demo } = options;
  const { picture, store } = monitor;

  const find = <Found extends Pick<Lane, 'metadata'>>(
    what: string,
    all: Found[],
    wanted: { namespace: string; name: string },
  ) => {
    const found = all.find(({ metadata }) => metadata.namespace === wanted.namespace && metadata.name === wanted.name);
    if (!found) throw new Refusal(404, `there is no ${what} ${wanted.name} in namespace ${wanted.namespace}`);
    return found;
  };

  const overview = (): Overview => ({
    loaded: monitor.latest !== undefined,
    storeConnected: store.connected,
    groups: picture.groups.map((group) => ({
      ...groupView(group, picture, (lane) => engine.progressOf(lane)),
      traffic: recorder.traffic(group),
    })),
    findings: findings(),
    gateways: picture.gateways.length,
    jaegerUrl,
    demo: demo?.controls,
  });

  const routes: Record<string, Route> = {
    'GET /api/overview': overview,
    'GET /api/chart': route(
      { ...named, service: z.string().optional(), range: z.enum(['5m', '15m', '1h', '6h', '24h']).default('15m') },
      (input) =>
        recorder.chart(find('lane group', picture.groups, input), input.service || undefined, durationMs(input.range)),
    ),
    'POST /api/explain': route(
      {
        namespace,
        url: z.string(),
        headers: z.array(z.string()).max(100).default([]),
        service: z.string().optional(),
        group: z.string().optional(),
      },
      (request) => explain(picture, request),
    ),
    'POST /api/lane/draft': route({ namespace, yaml: z.string().optional(), manifest: mapping.optional() }, (input) =>
      readDraft(input.yaml ?? toYaml(input.manifest), input.namespace, picture.resources),
    ),
    'POST /api/lane/save': route({ namespace, yaml: z.string(), seen: mapping.optional() }, async (input) => {
      const { lane, problems } = await readDraft(input.yaml, input.namespace, picture.resources);
      if (!lane) throw new UserError(problems.join('\n'));
      await writer.save(lane, input.seen as Lane['spec'] | undefined);
    }),
    'POST /api/lane/enable': route({ ...named, enabled: z.boolean() }, (input) => {
      const lane = find('lane', picture.lanes, input);
      return writer.save({ ...lane, spec: { ...lane.spec, enabled: input.enabled } }, lane.spec);
    }),
    'POST /api/lane/delete': route(named, (input) => writer.remove(find('lane', picture.lanes, input))),
    'POST /api/rollout': route({ ...named, action: z.enum(rolloutActions), step: z.number().optional() }, (input) =>
      steer(store, find('lane', picture.lanes, input), input.action, input.step),
    ),
  };
  if (demo) {
    const controls = { traffic: z.boolean().optional(), failing: z.boolean().optional() };
    routes['POST /api/demo'] = route(controls, (input) => demo.set(input));
  }
  return new Map(Object.entries(routes));
}
