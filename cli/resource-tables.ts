import { formatAddress } from '../core/address.js';
import { ruleOf, word } from '../core/lanes/describe-rule.js';
import { tagOf } from '../core/lanes/lane-rule.js';
import type { Resource } from '../core/lanes/resources.js';
import { BASE } from '../core/lanes/tag.js';
import type { Instance } from '../core/store/store.js';

/** Cells by the heading of their column. */
export type Row = Record<string, string | number | boolean>;

export function resourceRow(resource: Resource): Row {
  const { name } = resource.metadata;
  switch (resource.kind) {
    case 'LaneGroup': {
      const { services, entry } = resource.spec;
      const entries = [...(entry.gateway ? ['gateway'] : []), ...entry.services];
      return {
        lanegroup: name,
        services: services.join(),
        entry: entries.join(),
        'trust-incoming': entry.trustIncoming,
      };
    }
    case 'Lane': {
      const { group, enabled, fallback, priority } = resource.spec;
      return { lane: name, group, tag: tagOf(resource), enabled, fallback, priority, rule: ruleOf(resource) };
    }
    case 'Plugin': {
      const targets = Object.entries(resource.spec.targets ?? {}).map(([key, names]) => `${key}=${names.join()}`);
      return { plugin: name, type: word(resource.spec.type), targets: targets.join(' ') || 'gateway' };
    }
  }
}

export function instanceRow(instance: Instance): Row {
  const { service, tag, weight, healthy, sidecar } = instance;
  const address = word(formatAddress(instance));
  return { service: word(service), tag: word(tag || BASE), address, weight, healthy, sidecar: sidecar !== undefined };
}

export function formatTable(rows: readonly Row[]): string {
  const headings = Object.keys(rows[0] ?? {});
  const lines = [
    headings.map((heading) => heading.toUpperCase()),
    ...rows.map((row) => headings.map((heading) => String(row[heading]) || '-')),
  ];
  const widths = headings.map((_, column) => lines.reduce((most, line) => Math.max(most, line[column]!.length), 0));
  return lines
    .map((line) =>
      line
        .map((cell, column) => cell.padEnd(widths[column]!))
        .join('   ')
        .trimEnd(),
    )
    .join('\n');
}
