import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { hostname } from 'node:os';
import { isMapping } from '../../../../core/schema/field-problem.js';
import { pathOf } from '../../../../core/request-values.js';
import { BASE } from '../../../../core/lanes/tag.js';
import { Headers } from '../../../proxy/headers.js';
import type { Flow } from '../../../routing/flow.js';
import { received } from '../received.js';
import { requireVariable, Template } from '../template.js';
import { clientAddress, headerText, requestSize, responseSize } from '../variables.js';
import type { LoggerConfig } from './fields.js';
import { REDACTED, Redaction } from './redaction.js';

/** What a logger saw of a request while it ran. */
export interface Observed {
  /** As they were before later plugins added, say, a provider's key. */
  headers: Headers;
  /** When the request went on from the logger, by `performance.now()`. */
  passedAt: number;
  requestBody: Buffer | undefined;
  responseBody: Buffer | undefined;
}

export interface EntryFormat {
  /** The variables that it reads, without `$`. */
  names: string[];
  render(flow: Flow, observed: Observed): Buffer;
}

const MAX_DEPTH = 5;

const manifest = readFileSync(createRequire(import.meta.url).resolve('lanemesh/package.json'), 'utf8');
const server = { hostname: hostname(), version: (JSON.parse(manifest) as { version: string }).version };
const serverProtocol = requireVariable('server_protocol');
export const traceIdOf = requireVariable('trace_id');

const milliseconds = (value: number) => Math.round(value * 1000) / 1000;

/** A name that is given more than once gets a list. */
function mappingOf(pairs: Iterable<[string, string]>): Record<string, string | string[]> {
  const mapping = Object.create(null) as Record<string, string | string[]>;
  for (const [name, value] of pairs) {
    const known = mapping[name];
    if (Array.isArray(known)) known.push(value);
    else mapping[name] = known === undefined ? value : [known, value];
  }
  return mapping;
}

function redactedFields(headers: Headers, redaction: Redaction): [string, string][] {
  return [...headers].map(([name, value]) => [
    name.toLowerCase(),
    redaction.hides(name) ? REDACTED : headerText(value),
  ]);
}

function requestFields(flow: Flow, { headers }: Observed, redaction: Redaction): [string, string][] {
  const others = redactedFields(headers, redaction).filter(([name]) => name !== 'host');
  return [['host', received(flow).authority], ...others];
}

function rawRequest(flow: Flow, observed: Observed, redaction: Redaction): Buffer {
  const { method, target } = received(flow);
  const fields = requestFields(flow, observed, redaction).map(([name, value]) => `${name}: ${value}\r\n`);
  const head = Buffer.from(`${method} ${target} ${serverProtocol(flow)}\r\n${fields.join('')}\r\n`);
  return observed.requestBody ? Buffer.concat([head, observed.requestBody]) : head;
}

function defaultEntry(flow: Flow, observed: Observed, redaction: Redaction): object {
  const { exchange } = flow;
  const { method, authority, target } = received(flow);
  const now = performance.now();
  const upstreamMs = flow.endpoint ? now - observed.passedAt : undefined;
  return {
    client_ip: clientAddress(flow),
    service_id: flow.route ? '' : flow.service,
    service: flow.service,
    upstream: flow.endpoint?.address,
    start_time: Math.round(Date.now() - (now - flow.startedAt)),
    latency: milliseconds(now - flow.startedAt),
    upstream_latency: upstreamMs && milliseconds(upstreamMs),
    apisix_latency: milliseconds(now - flow.startedAt - (upstreamMs ?? 0)),
    request: {
      method,
      uri: target,
      url: `${exchange.peer.tls ? 'https' : 'http'}://${authority}${target}`,
      querystring: mappingOf(new URLSearchParams(target.slice(pathOf(target).length))),
      headers: mappingOf(requestFields(flow, observed, redaction)),
      size: requestSize(flow),
      body: observed.requestBody?.toString(),
    },
    response: {
      // nginx's status for a client that left before the answer.
      status: exchange.sent?.status ?? 499,
      headers: mappingOf(redactedFields(exchange.sent?.headers ?? new Headers(), redaction)),
      size: responseSize(exchange),
      body: observed.responseBody?.toString(),
    },
    server,
  };
}

function compileFormat(
  format: Record<string, unknown>,
  redaction: Redaction,
  names: string[],
  depth = 1,
): (flow: Flow) => object {
  const fields = Object.entries(depth > MAX_DEPTH ? {} : format).map(
    ([key, value]): [string, (flow: Flow) => unknown] => {
      if (isMapping(value)) return [key, compileFormat(value, redaction, names, depth + 1)];
      if (typeof value !== 'string') return [key, () => value];
      const template = new Template(value, redaction.variable);
      names.push(...template.names);
      return [key, (flow) => template.value(flow)];
    },
  );
  return (flow) => Object.fromEntries(fields.map(([key, read]) => [key, read(flow)]));
}

export function entryFormat(config: LoggerConfig, logFormat: LoggerConfig['log_format']): EntryFormat {
  const redaction = new Redaction(config);
  const names: string[] = [];
  if (config.meta_format === 'origin') {
    return { names, render: (flow, observed) => rawRequest(flow, observed, redaction) };
  }
  const chosen = logFormat && compileFormat(logFormat, redaction, names);
  return {
    names,
    render(flow, observed) {
      const always = { route_id: flow.route?.ingress ?? '', lane: flow.lane || BASE, trace_id: traceIdOf(flow) };
      const own = chosen ? chosen(flow) : defaultEntry(flow, observed, redaction);
      return Buffer.from(JSON.stringify({ ...flow.logFields, ...always, ...own }));
    },
  };
}
