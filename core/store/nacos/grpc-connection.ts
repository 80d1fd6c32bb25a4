import { createRequire } from 'node:module';
import { networkInterfaces } from 'node:os';
import type * as Grpc from '@grpc/grpc-js';
import { formatAddress } from '../../address.js';
import type { Address } from '../../address.js';
import { CALL_TIMEOUT_MS, MAX_ANSWER_BYTES, tlsFiles } from './http-api.js';
import type { NacosOptions } from './nacos-url.js';
import { decodePayload, encodePayload } from './payload.js';
import type { Payload } from './payload.js';
import { pause, Refusal } from './session.js';

// Loaded with `require`, because importing a CommonJS package makes Node parse it a second time to find its exports.
const grpc = createRequire(import.meta.url)('@grpc/grpc-js') as typeof Grpc;

const CONNECT_TIMEOUT_MS = 5000;
/** Nacos suspects a client after 20 s of silence. */
const HEALTH_CHECK_MS = 6000;
const STALL_MS = 3000;
const NOT_REGISTERED = 301;

interface Answer {
  resultCode?: number;
  errorCode?: number;
  message?: string | null;
}

/** One TCP connection to Nacos's gRPC port: calls go one way, and pushes come back on a stream. */
export class GrpcConnection {
  stalledAt = 0;
  private readonly client: Grpc.Client;
  private readonly address: string;
  private readonly clientIp = ownAddress();
  private lastAnswer = 0;
  private lastId = 0;

  constructor(
    private readonly options: NacosOptions,
    server: Address,
    private readonly life: AbortController,
  ) {
    const { ca, key, cert } = tlsFiles(options);
    const credentials = options.tls.grpc
      ? grpc.credentials.createSsl(ca, key, cert)
      : grpc.credentials.createInsecure();
    this.address = formatAddress({ host: server.host, port: server.port + options.grpcOffset });
    this.client = new grpc.Client(`dns:${this.address}`, credentials, {
      // Nacos knows a client by its connection, so none may be shared.
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_http_proxy': 0,
      'grpc.enable_channelz': 0,
      'grpc.enable_retries': 0,
      'grpc.service_config_disable_resolution': 1,
      'grpc.max_receive_message_length': MAX_ANSWER_BYTES,
    });
    life.signal.addEventListener('abort', () => this.client.close());
  }

  async open(onPush: (push: Payload) => void): Promise<void> {
    const { life } = this;
    await this.call('ServerCheckRequest', {}, {}, CONNECT_TIMEOUT_MS);
    life.signal.throwIfAborted();

    const stream = this.client.makeBidiStreamRequest('/BiRequestStream/requestBiStream', encodePayload, decodePayload);
    life.signal.addEventListener('abort', () => stream.cancel());
    stream.on('error', (error: Grpc.ServiceError) => life.abort(this.explain(error)));
    stream.on('end', () => life.abort(new Error(`${this.address} closed the connection`)));
    stream.on('data', (push: Payload) => {
      const { requestId } = push.body as { requestId?: string | null };
      if (life.signal.aborted || !push.type.endsWith('Request')) return;
      if (requestId) {
        stream.write({ type: push.type.replace(/Request$/, 'Response'), body: { resultCode: 200, requestId } });
      }
      if (push.type === 'ConnectResetRequest') life.abort(new Error(`${this.address} asked for a new connection`));
      else onPush(push);
    });
    // Naming calls need this label, and config calls work under it too, so one connection serves both.
    const labels = { source: 'sdk', module: 'naming', AppName: 'lanemesh' };
    const setup = { clientVersion: 'Lanemesh', tenant: this.options.namespace, labels, abilityTable: {} };
    stream.write({ type: 'ConnectionSetupRequest', body: setup, clientIp: this.clientIp });

    // Not every server acknowledges the set-up, but all refuse calls until it is done.
    const deadline = Date.now() + CONNECT_TIMEOUT_MS;
    for (let wait = 2; (await this.send('HealthCheckRequest', {})).errorCode === NOT_REGISTERED; wait *= 2) {
      if (Date.now() > deadline || !(await pause(wait, life.signal))) {
        throw new Error(`${this.address} did not accept the connection`);
      }
    }
    this.checkHealth().catch((error: unknown) => life.abort(error));
  }

  async call<Body>(type: string, body: object, headers = {}, timeoutMs = CALL_TIMEOUT_MS): Promise<Body> {
    const answer = await this.send(type, body, headers, timeoutMs);
    if (answer.resultCode === 200) return answer as Body;
    const refusal = new Refusal(
      answer.errorCode ?? 0,
      `${type} was refused: ${answer.message ?? answer.errorCode ?? ''}`,
    );
    if (refusal.code === NOT_REGISTERED) this.life.abort(refusal);
    throw refusal;
  }

  /** A slow call does not end the connection, since that would deregister its instances. Only this check does. */
  private async checkHealth(): Promise<void> {
    while (await pause(HEALTH_CHECK_MS, this.life.signal)) {
      if (Date.now() - this.lastAnswer >= HEALTH_CHECK_MS) await this.call('HealthCheckRequest', {});
    }
  }

  private send(type: string, fields: object, headers = {}, timeoutMs = CALL_TIMEOUT_MS): Promise<Answer> {
    return new Promise((resolve, reject) => {
      const { signal } = this.life;
      signal.throwIfAborted();
      const body = { ...fields, requestId: String(++this.lastId) };
      const stall = setTimeout(() => {
        this.stalledAt = Date.now();
      }, STALL_MS).unref();
      const cancel = () => call.cancel();
      const call = this.client.makeUnaryRequest(
        '/Request/request',
        encodePayload,
        decodePayload,
        { type, body, headers, clientIp: this.clientIp },
        { deadline: Date.now() + timeoutMs },
        (error, answer) => {
          clearTimeout(stall);
          signal.removeEventListener('abort', cancel);
          if (error) {
            reject(signal.aborted ? (signal.reason as Error) : this.explain(error));
            return;
          }
          this.lastAnswer = Date.now();
          resolve(answer!.body);
        },
      );
      signal.addEventListener('abort', cancel);
    });
  }

  private explain({ code, details }: Grpc.ServiceError): Error {
    const cause = /Last error: (?:Error: )?(.*?)\.? Resolution note/s.exec(details)?.[1] ?? details;
    return new Error(`${this.address} over gRPC: ${code === grpc.status.DEADLINE_EXCEEDED ? 'no answer' : cause}`);
  }
}

/** Only for Nacos's console, which lists subscribers by it. */
function ownAddress(): string {
  try {
    const addresses = Object.values(networkInterfaces()).flat();
    return addresses.find((each) => each?.family === 'IPv4' && !each.internal)?.address ?? '127.0.0.1';
  } catch {
    return '127.0.0.1';
  }
}
