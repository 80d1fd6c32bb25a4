import { hostMatches, hostOf } from '../../../core/request-values.js';
import type { Plugin } from '../../../core/lanes/resources.js';
import { BASE } from '../../../core/lanes/tag.js';
import { fail } from '../../proxy/failure.js';
import type { Flow, Handler } from '../../routing/flow.js';
import { received } from '../kit/received.js';
import type { RunningPlugin } from './running-plugin.js';

/** A plugin in a chain, with the part of its targets that only a request can settle. */
export interface Link {
  plugin: RunningPlugin;
  /** In lower case. */
  hosts: readonly string[] | undefined;
  lanes: NonNullable<Plugin['spec']['targets']>['lanes'];
}

function takesHost({ hosts }: Link, flow: Flow): boolean {
  if (!hosts) return true;
  const host = hostOf(received(flow).authority);
  return hosts.some((pattern) => hostMatches(host, pattern));
}

/** The plugins of one route or one service. */
export class Chain {
  /** Each step lists alternatives, the most specific first: one of them runs at most. */
  constructor(private readonly steps: readonly (readonly Link[])[]) {}

  /** Plugins that are limited to lanes are left out, since the lane is not known yet. */
  beforeRouting(flow: Flow): void {
    received(flow);
    for (const step of this.steps) {
      step.find((link) => !link.lanes && takesHost(link, flow))?.plugin.phases.beforeRouting?.(flow);
    }
  }

  run(flow: Flow, last: Handler): void {
    if (flow.exchange.outcome) return;
    const steps = this.steps.map((step) => step.filter((link) => takesHost(link, flow)));
    const links = steps.flat();
    for (const { plugin } of links) plugin.hold();

    const from = (first: number, current: Flow): void => {
      const { exchange, lane } = current;
      if (exchange.outcome) return;
      try {
        for (let i = first; i < steps.length; i++) {
          const phases = steps[i]!.find(({ lanes }) => !lanes || lanes.includes(lane || BASE))?.plugin.phases;
          if (!phases?.request) continue;
          const result = phases.request(current, (onward) => from(i + 1, onward));
          if (result instanceof Promise) result.catch((error: unknown) => fail(exchange, error));
          return;
        }
        last(current);
      } catch (error) {
        fail(exchange, error);
      }
    };

    flow.exchange.afterDone(() => links.forEach(({ plugin }) => plugin.release()));
    from(0, flow);
  }
}
