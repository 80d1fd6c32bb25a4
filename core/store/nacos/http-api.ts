import { readFileSync } from 'node:fs';
import type { Agent } from 'node:http';
import { formatAddress } from '../../address.js';
import type { Address } from '../../address.js';
import { messageOf } from '../../log.js';
import type { NacosOptions } from './nacos-url.js';
import { Refusal, serviceId } from './session.js';
import type { Host, ServiceName } from './session.js';

export const CALL_TIMEOUT_MS = 10_000;
export const MAX_ANSWER_BYTES = 32 << 20;
/** Nacos 3.2 has only the second. */
const LOGIN_PATHS = ['/v1/auth/users/login', '/v3/auth/user/login'];
/** A refusal is blamed on the token only if it is older than this, so a missing permission causes no storm of logins. */
const FRESH_TOKEN_MS = 2000;

export interface HttpRequest {
  method: string;
  /** After the context path. */
  path: string;
  query?: Record<string, string>;
  form?: Record<string, string>;
  headers?: Record<string, string>;
  timeoutMs?: number;
}

/** Read for each connection, so that a renewed certificate is picked up. */
export function tlsFiles({ tls }: NacosOptions): { ca?: Buffer; cert?: Buffer; key?: Buffer } {
  const read = (path?: string) => (path ? readFileSync(path) : undefined);
  return { ca: read(tls.ca), cert: read(tls.cert), key: read(tls.key) };
}

/** One server's HTTP port, and the login that both protocols get from it. The password travels only in a body. */
export class HttpApi {
  private agent: Agent | undefined;
  private login: { token: Promise<string>; since: number; until: number } | undefined;

  constructor(
    private readonly options: NacosOptions,
    private readonly server: Address,
    private readonly signal: AbortSignal,
  ) {
    signal.addEventListener('abort', () => this.agent?.destroy());
  }

  /** Runs `call` with the access token, if there is a login; and once more if the server has dropped the token. */
  async withToken<Result>(call: (credentials: Record<string, string>) => Promise<Result>): Promise<Result> {
    for (let again = true; ; again = false) {
      const login = this.currentLogin();
      const credentials: Record<string, string> = login ? { accessToken: await login.token } : {};
      try {
        return await call(credentials);
      } catch (error) {
        if (!(error instanceof Refusal && error.isAboutLogin)) throw error;
        if (!login) throw new Refusal(error.code, `it wants a username and password (${error.message})`);
        if (!again || Date.now() - login.since < FRESH_TOKEN_MS) throw error;
        login.until = 0;
      }
    }
  }

  /** Resolves to the body of a successful answer, and rejects with a Refusal for any other. */
  call(request: HttpRequest): Promise<string> {
    return this.withToken(async (credentials) => {
      const { status, text } = await this.send({ ...request, query: { ...request.query, ...credentials } });
      if (status === 200) return text;
      // An error page may quote the request.
      const shown = credentials.accessToken ? text.replaceAll(credentials.accessToken, '...') : text;
      throw new Refusal(status, `${request.path} answered ${status}: ${shown.slice(0, 300)}`);
    });
  }

  /** The gRPC protocol has no such call. */
  async overwrite(service: ServiceName, { ip, port, clusterName, metadata }: Host): Promise<void> {
    const where = { namespaceId: this.options.namespace, serviceName: serviceId(service), clusterName };
    const query = { ...where, ip, port: String(port), metadata: JSON.stringify(metadata) };
    await this.call({ method: 'PUT', path: '/v1/ns/instance', query });
  }

  private currentLogin() {
    const form = this.options.login;
    if (!form || (this.login && Date.now() < this.login.until)) return this.login;
    const since = Date.now();
    const token = this.logIn(form).then(
      ({ accessToken, tokenTtl }) => {
        login.until = since + tokenTtl * 800;
        return accessToken;
      },
      (error: unknown) => {
        login.until = Date.now() + FRESH_TOKEN_MS;
        throw error;
      },
    );
    const login = { token, since, until: Infinity };
    this.login = login;
    return login;
  }

  private async logIn(form: { username: string; password: string }) {
    let answer = { status: 0, text: '' };
    for (const path of LOGIN_PATHS) {
      answer = await this.send({ method: 'POST', path, form });
      if (![404, 405, 410, 501].includes(answer.status)) break;
    }
    // The answer is not quoted, because a proxy's error page could repeat the password.
    const accessToken = answer.status === 200 ? /"accessToken"\s*:\s*"([^"]+)"/.exec(answer.text)?.[1] : undefined;
    if (accessToken) return { accessToken, tokenTtl: Number(/"tokenTtl"\s*:\s*(\d+)/.exec(answer.text)?.[1] ?? 600) };
    const advice = 'check the username and password';
    throw new Refusal(403, `it refused the login of "${form.username}" with status ${answer.status}: ${advice}`);
  }

  private async send(request: HttpRequest): Promise<{ status: number; text: string }> {
    const { method, path, query, form, headers, timeoutMs = CALL_TIMEOUT_MS } = request;
    const secure = this.options.tls.http;
    const client = secure ? await import('node:https') : await import('node:http');
    this.signal.throwIfAborted();
    // Idle connections are closed before the server would, since one that breaks is taken for a restart.
    this.agent ??= new client.Agent({ keepAlive: true, timeout: 3000, ...(secure && tlsFiles(this.options)) });
    const body = new URLSearchParams(form).toString();
    const search = new URLSearchParams(query).toString();
    return new Promise((resolve, reject) => {
      const outgoing = client.request({
        ...this.server,
        agent: this.agent,
        method,
        path: `${this.options.contextPath}${path}${search && `?${search}`}`,
        headers: {
          ...(form && { 'Content-Type': 'application/x-www-form-urlencoded; charset=UTF-8' }),
          ...headers,
        },
        timeout: timeoutMs,
      });
      const fail = (error: unknown) => {
        reject(new Error(`${formatAddress(this.server)} over HTTP: ${messageOf(error)}`));
        outgoing.destroy();
      };
      outgoing.on('error', fail).on('timeout', () => fail(`no answer in ${timeoutMs / 1000} s`));
      outgoing.end(body).on('response', (response) => {
        let text = '';
        response.setEncoding('utf8').on('error', fail);
        response.on('data', (chunk: string) => {
          text += chunk;
          if (text.length > MAX_ANSWER_BYTES) fail('the answer is too large');
        });
        response.on('end', () => resolve({ status: response.statusCode ?? 0, text }));
      });
    });
  }
}
