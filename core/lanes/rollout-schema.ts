import { z } from 'zod';
import { A_DURATION, DURATION_PATTERN } from '../schema/duration.js';
import { isMapping } from '../schema/field-problem.js';
import { acrossFields, percentage, textLike } from '../schema/field-schemas.js';

const step = z.strictObject({
  ratio: percentage(z.number().positive()).describe("The lane's share during the step."),
  duration: textLike(DURATION_PATTERN, A_DURATION).describe(
    'The least time for which the step is watched, such as `90s`, `5m` or `1h30m`.',
  ),
  pause: z.boolean().optional().describe('Whether to wait for a person once the step has passed.'),
});

const firstStepLeavesBase = acrossFields(({ steps }, refuse) => {
  const first: unknown = Array.isArray(steps) ? steps[0] : undefined;
  if (!isMapping(first) || first.ratio !== 100) return;
  refuse('must be below 100 in the first step, or base gets no requests to compare with', ['steps', 0, 'ratio']);
});

export const rolloutSchema = z
  .strictObject({
    steps: z.array(step).min(1).max(20).describe('The steps, in order. After the last, the lane stays at its ratio.'),
    revision: z
      .string()
      .max(253)
      .optional()
      .describe('Any text, such as the image tag. Changing it starts the rollout again, also after a rollback.'),
    errorTolerance: percentage(z.number().positive())
      .default(2)
      .describe(
        "Percentage points. A step passes only once the lane's error rate is surely less than this above base.",
      ),
    latencyTolerance: z
      .number()
      .min(0)
      .max(10_000)
      .default(50)
      .describe("How many percent the lane's mean latency may be above base. Up to 10 ms more is always allowed."),
  })
  .check(firstStepLeavesBase);

export const routesFollowRollout = acrossFields(({ rollout, routes }, refuse) => {
  if (rollout === undefined || !Array.isArray(routes)) return;
  routes.forEach((route, index) => {
    if (!isMapping(route) || route.ratio === undefined) return;
    refuse('cannot be set beside spec.rollout, whose steps set the ratio on every route', ['routes', index, 'ratio']);
  });
});
