import type { CompiledCondition, LaneRequest } from '../../../core/lanes/condition.js';
import { quoted } from '../../../core/schema/field-problem.js';
import type { LaneRule } from '../../../core/lanes/lane-rule.js';
import type { Chance } from './chances.js';

const words = (fields: object) =>
  Object.entries(fields)
    .map(
      ([key, value]) =>
        `${key} ${typeof value === 'string' && /^[\w.-]+$/.test(value) ? value : JSON.stringify(value)}`,
    )
    .join(' ');

function failure(condition: CompiledCondition, request: LaneRequest): string {
  const value = condition.read(request);
  return `it needs ${words(condition.spec)}, but ${value === undefined ? 'the request has none' : `the value is ${quoted(value)}`}`;
}

/** Why a lane that an entry tried takes a request, or does not. `chances` are that entry's. */
export function reasonFor(rule: LaneRule, request: LaneRequest, chances: readonly Chance[]): string {
  const { stickyBy, rollout } = rule.lane.spec;
  const own = chances.find(({ decision }) => decision?.rule === rule)?.decision;
  const held = rule.conditions.filter((condition) => condition.holds(request));
  if (own?.by === 'claim') return 'the request names this lane itself, and is trusted';
  if (own?.by === 'match') return `it matches: ${held.map(({ spec }) => words(spec)).join(' and ')}`;

  const ratio = rule.ratioOn(request);
  if (ratio === undefined) return 'none of its routes covers this host and path';
  const winner = chances.at(-1)?.decision;
  const first = winner && `lane ${winner.rule.lane.metadata.name}`;
  if (winner?.by === 'claim') return `the request names ${first!} itself`;
  if (rule.matches(request)) return `it matches too, but ${first!} is tried first, by priority and then by name`;

  const reasons = rule.conditions.filter((one) => !held.includes(one)).map((one) => failure(one, request));
  const share = `${rollout ? "its rollout's" : 'its'} ratio of ${ratio}%`;
  const key = rule.stickyKey?.(request);
  const sticky = key && stickyBy && `${words(stickyBy)} (${quoted(key)})`;
  if (!ratio) reasons.push(reasons.length > 0 ? 'it has no ratio' : 'it has no match and no ratio');
  else if (own && sticky) reasons.push(`${sticky} falls inside ${share}`);
  else if (own) reasons.push(`${share} is drawn at random${stickyBy ? `, as there is no ${words(stickyBy)}` : ''}`);
  else if (winner?.by === 'match') reasons.push(`${share} applies only to what no match takes, and ${first!} matched`);
  else if (sticky && !winner) reasons.push(`${sticky} falls outside ${share}`);
  else reasons.push(`${share} leaves the request to ${first ?? 'base'}`);
  return reasons.join('; ');
}
