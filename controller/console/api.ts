import { z } from 'zod';
import { durationMs } from '../../core/schema/duration.js';
import { formatPath } from '../../core/schema/field-problem.js';
import { parseFields } from '../../core/schema/parse-fields.js';
import { asWritten } from '../../core/lanes/lane-switch.js';
import type { Lane } from '../../core/lanes/resources.js';
import { UserError } from '../../core/user-error.js';
import type { Monitor } from '../release/metrics/monitor.js';
import { explainRequest } from '../release/explain/explain-request.js';
import type { RouteFinder } from '../release/explain/explain-request.js';
import type { RolloutEngine } from '../release/rollouts/engine.js';
import { rolloutActions, steer } from '../release/rollouts/steer.js';
import { readDraft, toYaml } from './draft.js';
import { groupView } from '../release/status.js';
import { Refusal } from './guard.js';
import type { LaneWriter } from '../release/changes/lane-writer.js';
import type { Recorder } from './recorder.js';
import type { DemoControls, Finding, Overview } from './views.js';

export interface ApiOptions {
  monitor: Monitor;
  engine: RolloutEngine;
  writer: LaneWriter;
  /** For explaining a request that comes through the gateway. */
  findRoute?: RouteFinder;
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
    if (!value) {
      throw new UserError(problems.map(({ path, message }) => `${formatPath(path)} ${message}`.trim()).join('\n'));
    }
    return answer(value);
  };
}

const namespace = z.string().default('default');
const named = { namespace, name: z.string() };
const mapping = z.record(z.string(), z.unknown());

/** Every route of the console's API, by method and path. `findings` gives what the doctor would say now. */
export function apiRoutes(options: ApiOptions, recorder: Recorder, findings: () => Finding[]): Map<string, Route> {
  const { monitor, engine, writer, findRoute, jaegerUrl, demo } = options;
  const { mirror, store } = monitor;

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
    loaded: monitor.latest !== undefined && !mirror.lacksDocument,
    storeConnected: store.connected,
    unreadable: [...mirror.problems].map(([document, problem]) => ({ document, problem })),
    groups: (mirror.lacksDocument ? [] : mirror.groups).map((group) => ({
      ...groupView(group, mirror, (lane) => engine.progressOf(lane)),
      traffic: recorder.traffic(group),
    })),
    findings: findings(),
    gateways: mirror.gateways.length,
    jaegerUrl,
    demo: demo?.controls,
  });

  const routes: Record<string, Route> = {
    'GET /api/overview': overview,
    'GET /api/chart': route(
      { ...named, service: z.string().optional(), range: z.enum(['5m', '15m', '1h', '6h', '24h']).default('15m') },
      (input) =>
        recorder.chart(find('lane group', mirror.groups, input), input.service || undefined, durationMs(input.range)),
    ),
    'POST /api/explain': route(
      {
        namespace,
        url: z.string(),
        headers: z.array(z.string()).max(100).default([]),
        service: z.string().optional(),
        group: z.string().optional(),
      },
      (request) => explainRequest(mirror, request, findRoute, () => Promise.resolve(monitor.latest?.proxies ?? [])),
    ),
    'POST /api/lane/draft': route({ namespace, yaml: z.string().optional(), manifest: mapping.optional() }, (input) =>
      readDraft(input.yaml ?? toYaml(input.manifest), input.namespace, mirror.resources),
    ),
    'POST /api/lane/save': route({ namespace, yaml: z.string(), seen: mapping.optional() }, async (input) => {
      const { lane, problems } = await readDraft(input.yaml, input.namespace, mirror.resources);
      if (!lane) throw new UserError(problems.join('\n'));
      await writer.save(lane, input.seen as Lane['spec'] | undefined);
    }),
    'POST /api/lane/enable': route({ ...named, enabled: z.boolean() }, (input) => {
      const lane = asWritten(find('lane', mirror.lanes, input));
      return writer.save({ ...lane, spec: { ...lane.spec, enabled: input.enabled } }, lane.spec);
    }),
    'POST /api/lane/delete': route(named, (input) => writer.remove(find('lane', mirror.lanes, input))),
    'POST /api/rollout': route({ ...named, action: z.enum(rolloutActions), step: z.number().optional() }, (input) =>
      steer(store, find('lane', mirror.lanes, input), input.action, input.step),
    ),
  };
  if (demo) {
    const controls = { traffic: z.boolean().optional(), failing: z.boolean().optional() };
    routes['POST /api/demo'] = route(controls, (input) => demo.set(input));
  }
  return new Map(Object.entries(routes));
}
