import { createHash } from 'node:crypto';
import { Failure, Headers, pathOf, signsIn } from '../../kit/index.js';
import type { Flow } from '../../kit/index.js';
import { cancellationOf, Connections, readWhole } from '../../kit/model-client/index.js';
import { CodedFailure } from './coded-failure.js';
import type { Config } from './schema.js';

/** Marks the plugin's own requests, so that it lets them through if the model service leads back to this route. */
const OWN_REQUEST = 'x-lanemesh-json-resp';
const NOT_FORWARDED = [
  'host',
  'content-length',
  'content-encoding',
  'accept-encoding',
  'expect',
  'te',
  'transfer-encoding',
];

export interface Completion {
  status: number;
  body: Buffer;
}

/** Undefined when the config names no service, and requests go on along their route. */
export function serviceUrlOf({
  serviceName,
  serviceUrl,
  serviceDomain,
  servicePort,
  servicePath,
  apiKey,
}: Config): URL | undefined {
  if (!serviceUrl && !serviceDomain) {
    if ([serviceName, serviceDomain, servicePort, servicePath, apiKey].every((field) => field === undefined)) {
      return undefined;
    }
    const fix = 'set serviceDomain or serviceUrl, or leave out every service field to use the route';
    throw new CodedFailure(1008, `the service has no domain: ${fix}`);
  }
  const protocol = serviceUrl?.protocol ?? ((servicePort ?? 443) === 443 ? 'https:' : 'http:');
  const port = servicePort ?? serviceUrl?.port ?? '';
  const written = serviceUrl && serviceUrl.pathname !== '/' ? serviceUrl.pathname : '/v1/chat/completions';
  const path = servicePath ?? written + (serviceUrl?.search ?? '');
  const url = URL.parse(`${protocol}//${serviceDomain || serviceUrl!.hostname}:${port}${path}`);
  if (!url) throw new CodedFailure(1008, 'serviceDomain is not a host name or address');
  return url;
}

/** A model service that the plugin calls itself. */
export class ModelService {
  readonly name: string;
  readonly connections: Connections;
  /** The same in every replica of a gateway, and not known to its clients. */
  private readonly mark: string;

  constructor(
    private readonly url: URL,
    private readonly config: Config,
    plugin: string,
  ) {
    this.name = config.serviceName ?? url.hostname;
    this.mark = createHash('sha256')
      .update(JSON.stringify([plugin, config]))
      .digest('hex');
    this.connections = new Connections(url.origin, {
      timeout: config.serviceTimeout,
      idleCount: 30,
      idleTimeout: 60_000,
      verify: true,
    });
  }

  /** Whether the request is one that `ask` sent and that has come back. If so, this removes its mark. */
  takeOwnMark({ exchange }: Flow): boolean {
    const { headers } = exchange.request;
    if (headers.get(OWN_REQUEST) !== this.mark) return false;
    headers.delete(OWN_REQUEST);
    return true;
  }

  /** Whether the service is the very route that the request is on. Carrying on keeps its lane and counts it once. */
  isRouteOf({ exchange: { peer, request } }: Flow): boolean {
    const { hostname, port, pathname } = this.url;
    const here = ['127.0.0.1', 'localhost', '[::1]'].includes(hostname) && Number(port || 80) === peer.local.port;
    const pathGiven = this.config.servicePath !== undefined || this.config.serviceUrl !== undefined;
    return here && !this.config.apiKey && (!pathGiven || pathname === pathOf(request.target));
  }

  async ask({ exchange }: Flow, body: string): Promise<Completion> {
    const { apiKey } = this.config;
    const headers = apiKey
      ? Headers.from({ authorization: `Bearer ${apiKey.reveal()}` })
      : exchange.request.headers.clone();
    for (const name of NOT_FORWARDED) headers.delete(name);
    // All clients share the connections to the service, so none may sign one in.
    if (signsIn(headers)) for (const name of ['authorization', 'proxy-authorization']) headers.delete(name);
    headers.set('content-type', 'application/json');
    headers.set(OWN_REQUEST, this.mark);
    const path = this.url.pathname + this.url.search;
    const response = await this.connections.request({
      method: 'POST',
      path,
      headers,
      body,
      signal: cancellationOf(exchange),
    });
    const content = await readWhole(response.body);
    if (response.status < 400 || !apiKey) return { status: response.status, body: content };
    // The service's own words may quote the key, or both ends of it.
    if (response.status === 401) throw new Failure(502, 'provider-credentials', 'it refused the apiKey');
    return { status: response.status, body: Buffer.from(content.toString().replaceAll(apiKey.reveal(), '[redacted]')) };
  }
}
