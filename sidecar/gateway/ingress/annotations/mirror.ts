import { PassThrough } from 'node:stream';
import type { Duplex } from 'node:stream';
import { Exchange } from '../../../proxy/exchange.js';
import { RequestBody } from '../../../proxy/request-body.js';
import type { Flow, Handler, Stage } from '../../../routing/flow.js';
import { defineFamily, key } from './family.js';
import type { SettingsOf } from './family.js';
import { decimal, serviceName } from './values.js';

const MAX_BODY_BYTES = 1 << 20;
const MAX_UNDER_WAY = 128;
const TIMEOUT_MS = 10_000;

export const mirror = defineFamily({
  title: 'Mirroring',
  scope: 'route',
  notes: `The copy stays in the request's lane, and its answer is dropped. It never holds the client up: a WebSocket or a body over 1 MiB is
not copied, nor is a request that comes while ${MAX_UNDER_WAY} copies are under way. A copy has ${TIMEOUT_MS / 1000} seconds.`,
  keys: {
    'mirror-target-service': key(
      serviceName,
      "Gets a copy of each request. By default it is in the Ingress's namespace, on its first port.",
    ),
    'mirror-percentage': key(decimal(100), 'The share of requests that are copied.', '100'),
  },
  read: ({ 'mirror-target-service': service, 'mirror-percentage': percent }, { refuse }) =>
    service ? { service, share: percent / 100 } : refuse('mirror-percentage', 'needs mirror-target-service'),
});

/** An exchange that has no client. */
class Copy extends Exchange {
  inform(): void {
    // Nobody is listening.
  }
  start(): void {
    // Nobody is listening.
  }
  write(): boolean {
    return true;
  }
  end(): void {
    this.settle('complete');
  }
  abort(): void {
    this.settle('cut');
  }
  drop(): void {
    this.settle('left');
  }
  tunnel(): Duplex {
    return new PassThrough().destroy();
  }
}

export function mirrorTo({ share }: SettingsOf<typeof mirror>, toMirror: Handler): Stage {
  let underWay = 0;

  const copy = (flow: Flow) => {
    const { request, body, peer } = flow.exchange;
    const twin = new Copy({ ...request, headers: request.headers.clone() }, undefined, peer);
    twin.request.headers.delete('expect');
    const timer = setTimeout(() => twin.drop(), TIMEOUT_MS).unref();
    underWay++;
    twin.onDone(() => {
      underWay--;
      clearTimeout(timer);
    });
    const fork = flow.fork(twin);
    const send = () => toMirror(fork);
    if (!body) {
      send();
      return;
    }
    const chunks: Buffer[] = [];
    let size = 0;
    body.tap({
      write(chunk) {
        if ((size += chunk.length) > MAX_BODY_BYTES) twin.drop();
        if (twin.outcome) chunks.length = 0;
        else chunks.push(chunk);
        return true;
      },
      end(trailers) {
        twin.body = RequestBody.of(Buffer.concat(chunks), trailers);
        send();
      },
      abort: () => twin.drop(),
    });
  };

  return (next) => (flow) => {
    if (underWay < MAX_UNDER_WAY && flow.exchange.request.upgrade === undefined && Math.random() < share) copy(flow);
    next(flow);
  };
}
