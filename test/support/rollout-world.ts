import { StoreMirror } from '../../controller/release/store-mirror.js';
import { RequestStats } from '../../controller/release/metrics/request-stats.js';
import { RolloutEngine } from '../../controller/release/rollouts/engine.js';
import { laneInForce, stateOf } from '../../core/lanes/rollout-state.js';
import { setLogLevel } from '../../core/log.js';
import { groupOf, laneOf } from './lane-objects.js';

setLogLevel('error');

const BOUNDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, Infinity];

/** Numbers from 0 up to 1, by a xorshift generator: the same for the same seed. */
export function seeded(seed) {
  let x = Math.imul(seed + 1, 0x9e3779b1) | 1;
  return () => {
    x ^= x << 13;
    x ^= x >>> 17;
    x ^= x << 5;
    return (x >>> 0) / 2 ** 32;
  };
}

const instanceOf = (service, tag) => {
  const port = service.charCodeAt(0) + (tag ? 1000 : 0);
  const sidecar = { id: 'id', admin: `127.0.0.1:${port}` };
  return { namespace: 'default', service, host: '127.0.0.1', port, tag, weight: 1, healthy: true, sidecar };
};

/**
 * The chain a, b, c with gray versions of a and c, under the real rollout engine. The store, the clock and the requests
 * are made up. A failure or a delay at one service is also seen at those before it.
 */
export class World {
  mirror = new StoreMirror();
  now = 1_000_000;
  writes = 0;
  /** By `SERVICE LANE`: the chance that the service itself fails a request, and its mean time in seconds. */
  errors = {};
  seconds = {};
  /** `SERVICE TAG` of the sidecars that do not answer. */
  silent = new Set();

  store = {
    read: async (name) => this.mirror.documents[name],
    update: async (name, change) => {
      this.writes++;
      this.mirror.document(name, change(this.mirror.documents[name]));
    },
  };

  constructor(rollout, seed = 1) {
    this.random = seeded(seed);
    this.apply({ rollout });
    for (const service of 'abc') this.run(service, service === 'b' ? [''] : ['', 'gray']);
    this.engines = [this.newEngine()];
  }

  newEngine() {
    return new RolloutEngine(this.store, this.mirror);
  }

  apply(spec) {
    this.lane = laneOf('gray', spec);
    this.mirror.document('resources', [groupOf('shop', { services: ['a', 'b', 'c'] }), this.lane]);
  }

  /** Gives a service one instance for each tag. */
  run(service, tags) {
    this.mirror.instances(
      'default',
      service,
      tags.map((tag) => instanceOf(service, tag)),
    );
  }

  get state() {
    return stateOf(this.lane, this.mirror.rollouts);
  }

  get inForce() {
    return laneInForce(this.lane, this.state).spec;
  }

  #samples(lane, requests) {
    const hops = [...'cba'].map((service) => {
      const own = lane === 'gray' && this.mirror.serving('default', service, 'gray').length > 0;
      const [fails, mean] = [this.errors[`${service} ${lane}`] ?? 0, this.seconds[`${service} ${lane}`] ?? 0.02];
      return { service, tag: own ? 'gray' : '', fails, mean, stats: new RequestStats(), counts: BOUNDS.map(() => 0) };
    });
    for (let i = 0; i < requests; i++) {
      let [failed, seconds] = [false, 0];
      for (const { fails, mean, stats, counts } of hops) {
        failed ||= this.random() < fails;
        seconds -= mean * Math.log(1 - this.random());
        let bucket = 0;
        while (seconds > BOUNDS[bucket]) bucket++;
        counts[bucket]++;
        stats.requests++;
        stats.errors += Number(failed);
        stats.seconds += seconds;
      }
    }
    return hops.flatMap(({ service, tag, stats, counts }, i) => {
      counts.forEach((count, bucket) => count && stats.buckets.set(BOUNDS[bucket], count));
      const series = { namespace: 'default', service, lane, tag: tag || 'base', stats };
      const served = { ...series, direction: 'inbound', source: instanceOf(service, tag) };
      const caller = hops[i + 1];
      return caller
        ? [served, { ...series, direction: 'outbound', source: instanceOf(caller.service, caller.tag) }]
        : served;
    });
  }

  /** Lets `spanMs` pass with so many requests, split by the ratio in force, and gives the round that saw them. */
  traffic(requests = 1000, spanMs = 10_000) {
    const { enabled, ratio = 0 } = this.inForce;
    const inLane = enabled ? Math.round((requests * ratio) / 100) : 0;
    const samples = [...this.#samples('gray', inLane), ...this.#samples('base', requests - inLane)];
    const isSilent = ({ service, tag }) => this.silent.has(`${service} ${tag || 'base'}`);
    return {
      at: (this.now += spanMs),
      spanMs,
      samples: samples.filter(({ source, stats }) => stats.requests > 0 && !isSilent(source)),
      proxies: this.mirror.registered.map((instance) => ({
        instance,
        ...(isSilent(instance) && { error: 'timed out' }),
      })),
    };
  }

  async rounds(count, requests?, spanMs?) {
    for (let i = 0; i < count; i++) {
      const round = this.traffic(requests, spanMs);
      await Promise.all(this.engines.map((engine) => engine.onRound(round)));
    }
  }

  async until(holds, requests?, spanMs?) {
    for (let i = 0; !this.state || !holds(this.state); i++) {
      if (i === 1000) throw new Error(`the rollout stays at ${JSON.stringify(this.state)}`);
      await this.rounds(1, requests, spanMs);
    }
    return this.state;
  }
}
