import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { formatAddress, isLoopback, isWildcard } from '../../core/address.js';
import type { Address } from '../../core/address.js';
import { log, messageOf } from '../../core/log.js';
import { UserError } from '../../core/user-error.js';
import { diagnose, staleProxies } from '../release/doctor/diagnose.js';
import { apiRoutes } from './api.js';
import type { ApiOptions, Route } from './api.js';
import { guard, Refusal } from './guard.js';
import { Recorder } from './recorder.js';
import type { Finding } from './views.js';

export interface ConsoleOptions extends ApiOptions {
  listen: Address;
  token?: string;
}

const MAX_BODY_BYTES = 256 << 10;
const SHORTEST_TOKEN = 16;
/** A change takes a moment to reach every proxy, and only one that stays behind is a problem. */
const ROUNDS_BEHIND = 4;

const ASSETS = new Map([
  ['/', ['index.html', 'text/html; charset=utf-8']],
  ['/console.js', ['console.js', 'text/javascript; charset=utf-8']],
  ['/console.css', ['console.css', 'text/css; charset=utf-8']],
  ['/inter.woff2', ['inter.woff2', 'font/woff2']],
  ['/icon.svg', ['icon.svg', 'image/svg+xml']],
]);

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; font-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cross-origin-resource-policy': 'same-origin',
  'cache-control': 'no-store',
};

/** Throws if the console would be open to a network without a sound token. `flag` is the one that sets it. */
export function checkToken(listen: Address, token: string | undefined, flag: string): void {
  const hint = `at least ${SHORTEST_TOKEN} ASCII characters without spaces, as from "openssl rand -hex 16"`;
  if (token === undefined && !isLoopback(listen.host)) {
    throw new UserError(`the console can change routing, so on ${formatAddress(listen)} it needs ${flag}: ${hint}`);
  }
  if (token !== undefined && (token.length < SHORTEST_TOKEN || /[^!-~]/.test(token))) {
    throw new UserError(`${flag} must be ${hint}`);
  }
}

async function readJson(request: IncomingMessage): Promise<unknown> {
  const chunks: Buffer[] = [];
  let size = 0;
  // Read to its end even when it is too long, so that the client gets the answer and not a reset.
  for await (const chunk of request as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size <= MAX_BODY_BYTES) chunks.push(chunk);
  }
  if (size > MAX_BODY_BYTES) throw new Refusal(413, `the body is longer than ${MAX_BODY_BYTES} bytes`);
  try {
    return JSON.parse(Buffer.concat(chunks).toString());
  } catch (error) {
    throw new UserError(`the body is not JSON: ${messageOf(error)}`);
  }
}

function statusFor(error: unknown): number {
  if (error instanceof Refusal) return error.status;
  return error instanceof UserError ? 400 : 500;
}

/** Serves the page and its API. */
export class ConsoleServer {
  private readonly server: Server;
  private readonly routes: Map<string, Route>;
  private readonly stopRecording: () => void;
  private findings: Finding[] = [];

  private constructor(private readonly options: ConsoleOptions) {
    const { monitor } = options;
    const recorder = new Recorder(monitor.mirror);
    let behind = new Map<string, number>();
    this.stopRecording = monitor.onRound((round) => {
      recorder.onRound(round);
      behind = new Map(staleProxies(monitor.mirror, round.proxies).map((key) => [key, (behind.get(key) ?? 0) + 1]));
      const stale = [...behind].flatMap(([key, rounds]) => (rounds >= ROUNDS_BEHIND ? key : []));
      this.findings = diagnose(monitor.mirror, round.proxies, stale);
    });
    this.routes = apiRoutes(options, recorder, () => this.findings);
    this.server = createServer({ requestTimeout: 30_000, headersTimeout: 30_000 }, (request, response) => {
      void this.answer(request, response);
    });
    this.server.maxConnections = 512;
  }

  /** Rejects with the system's own error if the address cannot be had. */
  static async start(options: ConsoleOptions): Promise<ConsoleServer> {
    checkToken(options.listen, options.token, 'a token');
    const started = new ConsoleServer(options);
    try {
      await once(started.server.listen(options.listen.port, options.listen.host || undefined), 'listening');
    } catch (error) {
      started.stopRecording();
      throw error;
    }
    return started;
  }

  get address(): Address {
    const { address: host, port } = this.server.address() as AddressInfo;
    return { host, port };
  }

  /** For a browser on this machine. */
  get url(): string {
    const { host, port } = this.address;
    return `http://${formatAddress({ host: isWildcard(host) ? '127.0.0.1' : host, port })}/`;
  }

  async close(): Promise<void> {
    this.stopRecording();
    const closed = once(this.server.close(), 'close');
    this.server.closeAllConnections();
    await closed;
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const send = (status: number, body: string | Buffer, type = 'application/json') =>
      response.writeHead(status, { ...HEADERS, 'content-type': type }).end(body);
    try {
      const url = URL.parse(request.url ?? '', 'http://console');
      if (!url) throw new UserError('the path is not valid');
      const { method = '' } = request;
      // The page holds nothing of the mesh, and must load in order to ask for the token.
      const [file, type] = (['GET', 'HEAD'].includes(method) && ASSETS.get(url.pathname)) || [];
      if (file) {
        send(200, await readFile(new URL(`page/${file}`, import.meta.url)), type);
        return;
      }
      const route = this.routes.get(`${method} ${url.pathname}`);
      if (!route) throw new Refusal(404, 'the console has no such page');
      guard(request, this.options.token);
      const input = method === 'GET' ? Object.fromEntries(url.searchParams) : await readJson(request);
      send(200, JSON.stringify((await route(input)) ?? {}));
    } catch (error) {
      const status = statusFor(error);
      if (status === 500) log.error('the console failed a request', { error });
      send(status, JSON.stringify({ error: messageOf(error) }));
    }
  }
}
