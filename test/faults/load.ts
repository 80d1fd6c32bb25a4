import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { get as getSecure } from 'node:https';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { Metadata } from '@grpc/grpc-js';
import { WebSocket } from 'ws';
import { grpcClient, unary } from '../support/grpc.js';
import { send } from '../support/http.js';
import { Scope } from '../support/processes.js';
import { HOST, until } from './rig.js';

const LANES = ['', 'gray'];
/** Each lane gets five of these a second, whether or not earlier ones have been answered. */
const TURN_MS = 200;
const TURN = ['GET', 'POST', 'gRPC'];
const TURNS_PER_HANDSHAKE = 5;
/** On a machine that cannot keep up, turns are skipped: a queue of the test's own making is no fault. */
const MAX_OPEN = 100;
/** A request with no answer for this long, or a stream with no message, has hung. */
export const HUNG_MS = 30_000;

const headersOf = (lane) => (lane ? { canary: lane } : {});

function hopsIn(status, body) {
  if (status !== 200) throw new Error(`${status} ${body.trim()}`);
  return JSON.parse(body);
}

/**
 * Steady mixed traffic through the gateway, from clients that never try again. Each request or stream leaves a record:
 * `{ kind, lane, began, ended }`, with the `hops` that it passed, an `error`, or for a stream both.
 */
export class Load {
  records = [];
  /** The fingerprint of the certificate in the last handshake. */
  certificate = '';
  #scope = new Scope();
  #open = new Set();
  #stopped = new AbortController();
  // With a timeout of its own, the agent closes an idle connection before the server would.
  #agent = new Agent({ keepAlive: true, timeout: 2 * HUNG_MS });

  constructor(rig) {
    this.rig = rig;
    this.grpc = grpcClient(this.#scope, rig.gateway.http, 'plain.test', { 'grpc.enable_retries': 0 });
    let turns = 0;
    this.timer = setInterval(() => {
      if (this.#open.size >= MAX_OPEN) return;
      const kinds = turns++ % TURNS_PER_HANDSHAKE === 0 ? [...TURN, 'HTTPS'] : TURN;
      for (const lane of LANES) for (const kind of kinds) void this.request(kind, lane);
    }, TURN_MS);
    this.streams = LANES.flatMap((lane) => [
      this.#keepOpen('WebSocket', lane, (record) => this.#webSocket(record)),
      this.#keepOpen('events', lane, (record) => this.#events(record)),
    ]);
  }

  /** One more request. Resolves to its record. */
  request(kind, lane, headers = headersOf(lane)) {
    const done = this.#record(kind, lane, async (record) => {
      record.hops = await this.#send(kind, headers);
    });
    this.#open.add(done);
    return done.finally(() => this.#open.delete(done));
  }

  /** Waits for so many more requests to begin, and for all that are open then to end. */
  async goOn(requests = 30) {
    const goal = this.records.length + requests;
    while (this.records.length < goal) await sleep(TURN_MS);
    await Promise.all(this.#open);
  }

  /** Waits until a run of gray requests has passed gray instances alone. */
  grayIsBack() {
    return until(async () => {
      for (let i = 0; i < 20; i++) {
        const { hops } = await this.request('GET', 'gray');
        if (!hops?.every(({ tag }) => tag === 'gray')) throw new Error('gray requests still go to base');
      }
    });
  }

  async stop() {
    clearInterval(this.timer);
    await Promise.all(this.#open);
    this.#stopped.abort();
    await Promise.all(this.streams);
    this.#agent.destroy();
    await this.#scope.close();
  }

  async #record(kind, lane, run) {
    const record = { kind, lane, began: performance.now() };
    this.records.push(record);
    await run(record).catch((error) => this.#stopped.signal.aborted || (record.error = error.message));
    record.ended = performance.now();
    return record;
  }

  async #send(kind, headers) {
    const { gateway, authority } = this.rig;
    const signal = AbortSignal.timeout(HUNG_MS);
    if (kind === 'gRPC') {
      const metadata = Metadata.fromHttp2Headers(headers);
      const answer = await unary(this.grpc, randomUUID(), metadata, { deadline: Date.now() + HUNG_MS });
      if (answer instanceof Error) throw answer;
      return answer;
    }
    if (kind === 'HTTPS') {
      const options = { host: '127.0.0.1', port: gateway.https, servername: HOST, ca: authority.cert, agent: false };
      const [response] = await once(getSecure({ ...options, headers: { ...headers, host: HOST }, signal }), 'response');
      this.certificate = response.socket.getPeerCertificate().fingerprint256;
      return hopsIn(response.statusCode, await text(response));
    }
    const body = kind === 'POST' ? randomUUID() : undefined;
    const answer = await send(gateway.http, '/', { method: kind, headers, body, agent: this.#agent, signal });
    return hopsIn(answer.status, answer.text);
  }

  async #keepOpen(kind, lane, run) {
    while (!this.#stopped.signal.aborted) {
      await this.#record(kind, lane, run);
      await sleep(TURN_MS);
    }
  }

  async #webSocket(record) {
    const socket = new WebSocket(`ws://127.0.0.1:${this.rig.gateway.http}/`, { headers: headersOf(record.lane) });
    const silence = setTimeout(() => ((record.hung = true), socket.terminate()), HUNG_MS);
    const timer = setInterval(() => {
      if (this.#stopped.signal.aborted) socket.terminate();
      else if (socket.readyState === WebSocket.OPEN) socket.send('?');
    }, TURN_MS);
    socket.on('message', (message) => ((record.hops = JSON.parse(message)), silence.refresh()));
    const [code] = await once(socket, 'close').finally(() => (clearInterval(timer), clearTimeout(silence)));
    if (code !== 1001) throw new Error(`closed with code ${code}`);
  }

  async #events(record) {
    const options = { host: '127.0.0.1', port: this.rig.gateway.http, path: '/events', agent: false, timeout: HUNG_MS };
    const call = get({ ...options, headers: headersOf(record.lane), signal: this.#stopped.signal });
    call.on('error', () => undefined).on('timeout', () => ((record.hung = true), call.destroy()));
    const [response] = await once(call, 'response');
    if (response.statusCode !== 200) hopsIn(response.statusCode, await text(response));
    for await (const chunk of response) {
      for (const [, hop] of String(chunk).matchAll(/^data: (.*)$/gm)) (record.hops ??= []).push(JSON.parse(hop));
    }
  }
}
