import { request as httpRequest } from 'node:http';
import type { IncomingMessage } from 'node:http';
import { Agent, request as httpsRequest } from 'node:https';
import type { RequestOptions } from 'node:https';
import { text } from 'node:stream/consumers';
import { KubeConfig } from '@kubernetes/client-node';
import { messageOf } from '../log.js';
import { UserError } from '../user-error.js';

const CALL_TIMEOUT_MS = 30_000;

/** The API server's refusal, in its own words. */
export class ApiError extends UserError {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export const hasStatus = (error: unknown, ...statuses: number[]): boolean =>
  error instanceof ApiError && statuses.includes(error.status);

interface Call {
  method?: string;
  body?: unknown;
  contentType?: string;
  signal?: AbortSignal;
}

/**
 * Plain JSON calls to the API server. The client library supplies the address and the credentials; its typed models
 * are not used, because they rename fields and drop the ones that they do not know.
 */
export class KubernetesApi {
  /** The namespace of the pod, or of the kubeconfig's context. */
  readonly namespace: string;
  private readonly server: string;
  private readonly agent = new Agent({ keepAlive: true, timeout: CALL_TIMEOUT_MS });

  /** From `file`, else `KUBECONFIG`, else `~/.kube/config`, else the pod's service account. */
  static load(file?: string): KubernetesApi {
    const config = new KubeConfig();
    try {
      if (file) config.loadFromFile(file);
      else config.loadFromDefault();
    } catch (error) {
      throw new UserError(`cannot read the kubeconfig: ${messageOf(error)}`);
    }
    // With nothing to load, the library makes up a cluster on localhost.
    if (config.getCurrentContext() === 'loaded-context' || !config.getCurrentCluster()) {
      throw new UserError(
        'found no Kubernetes cluster: run in a pod, or set KUBECONFIG to a file with a current context',
      );
    }
    return new KubernetesApi(config);
  }

  private constructor(private readonly config: KubeConfig) {
    this.server = config.getCurrentCluster()!.server.replace(/\/$/, '');
    this.namespace = config.getContextObject(config.getCurrentContext())?.namespace?.trim() || 'default';
  }

  get<Result>(path: string, signal?: AbortSignal): Promise<Result> {
    return this.json(path, { signal });
  }

  /** Undefined when there is no such object. */
  async find<Result>(path: string, signal?: AbortSignal): Promise<Result | undefined> {
    try {
      return await this.get<Result>(path, signal);
    } catch (error) {
      if (hasStatus(error, 404)) return undefined;
      throw error;
    }
  }

  /** `path` is the collection's. Status 409 means that the name is taken. */
  create<Result>(path: string, body: unknown, signal?: AbortSignal): Promise<Result> {
    return this.json(path, { method: 'POST', body, signal });
  }

  /** Status 409 means that the object changed after `metadata.resourceVersion`. */
  replace<Result>(path: string, body: unknown, signal?: AbortSignal): Promise<Result> {
    return this.json(path, { method: 'PUT', body, signal });
  }

  /** A JSON merge patch, where null removes a field; or, for a list of operations, a JSON Patch. */
  patch<Result>(path: string, body: unknown): Promise<Result> {
    const contentType = `application/${Array.isArray(body) ? 'json' : 'merge'}-patch+json`;
    return this.json(path, { method: 'PATCH', body, contentType });
  }

  /** Merges into the status of the object at `path`. */
  patchStatus<Result>(path: string, status: unknown): Promise<Result> {
    return this.patch(`${path}/status`, { status });
  }

  async delete(path: string): Promise<void> {
    await this.json(path, { method: 'DELETE' });
  }

  /** Resolves once a successful answer has begun. It has no time limit but `signal`. */
  async open(path: string, { method = 'GET', body, contentType, signal }: Call): Promise<IncomingMessage> {
    const options: RequestOptions = {
      method,
      signal,
      headers: { accept: 'application/json', 'user-agent': 'lanemesh' },
    };
    // Credentials are read for every call, because the kubelet replaces a pod's token while it runs.
    await this.config.applyToHTTPSOptions(options);
    const secure = this.server.startsWith('https:');
    // The library makes a new agent for each call, which would cost a TLS handshake every time.
    if (secure && !this.config.getCurrentCluster()?.proxyUrl) options.agent = this.agent;
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const request = (secure ? httpsRequest : httpRequest)(this.server + path, options, resolve);
      request.on('error', (error) => {
        reject(new UserError(`cannot reach the Kubernetes API server at ${this.server}: ${messageOf(error)}`));
      });
      if (body !== undefined) request.setHeader('content-type', contentType ?? 'application/json');
      request.end(body === undefined ? undefined : JSON.stringify(body));
    });
    if (response.statusCode! < 300) return response;
    throw new ApiError(response.statusCode!, refusal(await text(response)) || `status ${response.statusCode!}`);
  }

  close(): void {
    this.agent.destroy();
  }

  private async json<Result>(path: string, call: Call): Promise<Result> {
    const response = await this.open(path, { ...call, signal: call.signal ?? AbortSignal.timeout(CALL_TIMEOUT_MS) });
    return JSON.parse(await text(response)) as Result;
  }
}

function refusal(body: string): string {
  try {
    return (JSON.parse(body) as { message?: string }).message ?? '';
  } catch {
    return body.trim().slice(0, 200);
  }
}
