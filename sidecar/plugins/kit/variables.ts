import { hostname } from 'node:os';
import { cookieValue, hostOf, pathOf, queryValue } from '../../../core/request-values.js';
import { BASE } from '../../../core/lanes/tag.js';
import type { Exchange } from '../../proxy/exchange.js';
import type { Headers } from '../../proxy/headers.js';
import type { Flow } from '../../routing/flow.js';
import { capturedRequest, capturedResponse } from './captured-body.js';
import { received } from './received.js';

/** Undefined when the request has no such value, or has none yet. */
export type Value = string | number | undefined;
export type Variable = (flow: Flow) => Value;

/** Each character of a header is one byte, and clients mean those as UTF-8. */
export function headerText(bytes: string): string {
  if (!/[\x80-\xff]/.test(bytes)) return bytes;
  const text = Buffer.from(bytes, 'latin1').toString();
  return text.includes('\uFFFD') ? bytes : text;
}

const textOf = (bytes: string | undefined) => bytes && headerText(bytes);

/** As in nginx, `_` in the variable stands for `-` or `_` in the header's name. */
function header(name: string, of: (flow: Flow) => Headers | undefined): Variable {
  const dashed = name.toLowerCase().replaceAll('_', '-');
  return (flow) => {
    const values = [];
    for (const [field, value] of of(flow) ?? []) {
      if (field.length === dashed.length && field.toLowerCase().replaceAll('_', '-') === dashed) values.push(value);
    }
    return values.length === 0 ? undefined : headerText(values.join(dashed === 'cookie' ? '; ' : ', '));
  };
}

const requestHeader = (name: string) => header(name, ({ exchange }) => exchange.request.headers);
const target = (flow: Flow) => received(flow).target;
const query = (flow: Flow) => target(flow).slice(pathOf(target(flow)).length + 1);
const protocol = ({ exchange: { request } }: Flow) => `HTTP/${request.version === '2' ? '2.0' : request.version}`;
export const clientAddress = (flow: Flow) => flow.client || flow.exchange.peer.remote.host;
const machine = hostname();

/** As HTTP/1.1 would write the head, whatever the protocol. */
const headSize = (line: string, { raw }: Headers) =>
  raw.reduce((size, text) => size + text.length + 2, line.length + 4);

export function requestSize(flow: Flow): number {
  const { exchange } = flow;
  const { method, target } = received(flow);
  return headSize(`${method} ${target} HTTP/1.1`, exchange.request.headers) + (exchange.body?.received ?? 0);
}

export function responseSize({ sent, sentBytes }: Exchange): number {
  return sent ? headSize(`HTTP/1.1 ${sent.status} ${sent.reason ?? ''}`, sent.headers) + sentBytes : 0;
}

/** The gateway, which alone sets `client`, has replaced the header with what it believes. A sidecar trusts no proxy. */
function scheme({ client, exchange: { request, peer } }: Flow): string {
  return (client && request.headers.get('x-forwarded-proto')) || (peer.tls ? 'https' : 'http');
}

function localTime(): string {
  const [, day, month, year, time] = new Date().toUTCString().split(' ');
  return `${day}/${month}/${year}:${time} +0000`;
}

const named: Record<string, Variable> = {
  host: (flow) => hostOf(received(flow).authority),
  http_host: (flow) => received(flow).authority,
  scheme,
  request: (flow) => `${received(flow).method} ${target(flow)} ${protocol(flow)}`,
  request_method: (flow) => received(flow).method,
  request_uri: target,
  uri: (flow) => pathOf(target(flow)),
  args: query,
  query_string: query,
  is_args: (flow) => (query(flow) ? '?' : ''),
  server_protocol: protocol,
  content_type: requestHeader('content-type'),
  content_length: requestHeader('content-length'),
  request_id: requestHeader('x-request-id'),
  request_body: (flow) => flow.get(capturedRequest)?.bytes.toString(),
  remote_addr: clientAddress,
  remote_port: ({ exchange }) => exchange.peer.remote.port,
  server_addr: ({ exchange }) => exchange.peer.local.host,
  server_port: ({ exchange }) => exchange.peer.local.port,
  hostname: () => machine,
  pid: () => process.pid,
  time_iso8601: () => `${new Date().toISOString().slice(0, 19)}+00:00`,
  time_local: localTime,
  msec: () => Date.now() / 1000,

  lane: (flow) => flow.lane || BASE,
  trace_id: ({ exchange }) => /^\w\w-([0-9a-f]{32})-/.exec(exchange.request.headers.get('traceparent') ?? '')?.[1],
  namespace: (flow) => flow.namespace,
  route_id: (flow) => flow.route?.ingress,
  route_name: (flow) => flow.route?.ingress,
  service_id: (flow) => flow.service,
  service_name: (flow) => flow.service,

  status: ({ exchange }) => exchange.sent?.status,
  upstream_status: ({ exchange, endpoint }) => (endpoint && !exchange.failure ? exchange.sent?.status : undefined),
  upstream_addr: (flow) => flow.endpoint?.address,
  bytes_sent: ({ exchange }) => responseSize(exchange),
  request_length: requestSize,
  body_bytes_sent: ({ exchange }) => exchange.sentBytes,
  resp_body: (flow) => flow.get(capturedResponse)?.toString(),
  request_time: (flow) => Math.round(performance.now() - flow.startedAt) / 1000,
};

const prefixed: Record<string, (name: string) => Variable> = {
  arg_: (name) => (flow) => queryValue(target(flow), name),
  http_: requestHeader,
  cookie_: (name) => (flow) => textOf(cookieValue(flow.exchange.request.headers.get('cookie'), name)),
  sent_http_: (name) => header(name, ({ exchange }) => exchange.sent?.headers),
  upstream_http_: (name) => header(name, ({ exchange }) => exchange.sent?.headers),
};

export const variableNames = [...Object.keys(named), ...Object.keys(prefixed).map((prefix) => `${prefix}NAME`)];

/** `name` has no `$`. Undefined for a name that is not a variable. */
export function variable(name: string): Variable | undefined {
  if (Object.hasOwn(named, name)) return named[name];
  const prefix = Object.keys(prefixed).find((start) => name.startsWith(start) && name.length > start.length);
  return prefix === undefined ? undefined : prefixed[prefix]!(name.slice(prefix.length));
}
