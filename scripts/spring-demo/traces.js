const tagOf = (span, key) => span.tags.find((tag) => tag.key === key)?.value;

/** Searches Jaeger for the gateway's traces whose spans have these attributes. */
export async function findTraces(queryUrl, tags) {
  const query = new URLSearchParams({ service: 'lanemesh-gateway', tags: JSON.stringify(tags) });
  const response = await fetch(`${queryUrl}/api/traces?${query}`);
  if (!response.ok) throw new Error(`Jaeger answered ${response.status}: ${await response.text()}`);
  return (await response.json()).data ?? [];
}

/** A trace's spans under their parents. A connected trace has one root. */
export function rootsOf({ spans, processes }) {
  const nodes = new Map(
    spans
      .toSorted((a, b) => a.startTime - b.startTime)
      .map((span) => [span.spanID, { span, service: processes[span.processID].serviceName, children: [] }]),
  );
  const roots = [];
  for (const node of nodes.values()) (nodes.get(node.span.references?.[0]?.spanID)?.children ?? roots).push(node);
  return roots;
}

export const flatten = (node) => [node, ...node.children.flatMap(flatten)];

function describe({ span, service }) {
  const lane = tagOf(span, 'lanemesh.lane');
  const routing = lane && `lane=${lane} tag=${tagOf(span, 'lanemesh.tag')}`;
  const fallback = tagOf(span, 'lanemesh.fallback') && 'fallback';
  const parts = [service, tagOf(span, 'span.kind'), span.operationName, `${(span.duration / 1000).toFixed(1)} ms`];
  return [...parts, routing, fallback].filter(Boolean).join('  ');
}

export function drawTree(node, indent = '') {
  const branches = node.children.map((child, index) => {
    const last = index === node.children.length - 1;
    return `${indent}${last ? '└' : '├'} ${drawTree(child, indent + (last ? ' ' : '│'))}`;
  });
  return [describe(node), ...branches].join('\n');
}
