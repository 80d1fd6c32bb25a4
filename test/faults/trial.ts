import { expect } from 'vitest';
import { tally } from '../support/http.js';
import { HUNG_MS, Load } from './load.js';
import { RESOURCES } from './rig.js';
import { inWrongLane } from './verdict.js';

/** One scenario: load before, during and after a fault, and the count of what went wrong. */
export class Trial {
  notes = [];
  #absences = [];
  #excuses = [];

  constructor(rig) {
    this.rig = rig;
    this.load = new Load(rig);
  }

  /** Gray requests may use the base instances of these services during `work`, and until gray is seen to serve again. */
  async withoutGray(services, work) {
    const absences = services.map((service) => ({ service, from: performance.now(), to: Infinity }));
    this.#absences.push(...absences);
    await work();
    await this.rig.settled();
    await this.load.grayIsBack();
    for (const absence of absences) absence.to = performance.now();
  }

  /** Requests in `lane` that were open at some time from `from` to `to` may fail, though they may not hang. */
  mayFail(lane, from, to) {
    this.#excuses.push((it) => it.lane === lane && it.ended >= from && it.began <= to);
  }

  /** Runs the fault, prints the counts, and fails unless they are as promised. */
  async run(name, fault) {
    const { rig, load } = this;
    try {
      await load.goOn();
      await fault(this);
      await load.goOn();
    } finally {
      await load.stop();
      await rig.write(RESOURCES);
    }
    const { records } = load;
    const failed = records.filter(({ error }) => error !== undefined);
    const hung = (it) => it.hung ?? (!['WebSocket', 'events'].includes(it.kind) && it.ended - it.began >= HUNG_MS);
    const unexcused = failed.filter((it) => hung(it) || !this.#excuses.some((excuse) => excuse(it)));
    const wrong = records.filter((it) => inWrongLane(it, this.#absences));
    const repeated = rig.repeated();
    const kinds = [...new Set(failed.map(({ kind }) => kind))].sort();
    const byKind = kinds.map((kind) => `${failed.filter((it) => it.kind === kind).length} ${kind}`).join(', ');
    const counts = `${records.length} requests, ${failed.length} failed${byKind && ` (${byKind})`}`;
    const causes = tally(unexcused.map(({ kind, error }) => `${kind}: ${error.slice(0, 100)}`));
    this.notes.push(...Object.entries(causes).map(([cause, count]) => `${count} of ${cause}`));
    console.log(
      [`${name}: ${counts}, ${wrong.length} in the wrong lane, ${repeated.length} repeated`, ...this.notes].join(
        '\n  ',
      ),
    );
    const few = (list) => list.slice(0, 8);
    expect({ failed: few(unexcused), wrong: few(wrong), repeated: few(repeated) }).toEqual({
      failed: [],
      wrong: [],
      repeated: [],
    });
  }
}
