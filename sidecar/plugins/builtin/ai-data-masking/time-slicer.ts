import { setImmediate as nextTurn } from 'node:timers/promises';
import { Failure } from '../../kit/index.js';

const TURN_MILLISECONDS = 2;
/** Each search is linear, but a rule such as `a*b|a` can send every search to the end of the text. */
const MAX_MILLISECONDS = 10_000;

/** Cuts the masking of one request into short turns, between which the process serves its other requests. */
export class TimeSlicer {
  private turnStart = performance.now();
  private spent = 0;

  constructor(private readonly isAbandoned: () => boolean = () => false) {}

  get due(): boolean {
    return performance.now() - this.turnStart >= TURN_MILLISECONDS;
  }

  /** Only the request's own turns count against it, so a busy process refuses nothing that an idle one would take. */
  async yield(): Promise<void> {
    this.spent += performance.now() - this.turnStart;
    if (this.spent > MAX_MILLISECONDS) throw new Failure(413, 'body-too-large', 'the request takes too long to mask');
    await nextTurn();
    if (this.isAbandoned()) throw new Failure(499, 'client-left', 'the client left');
    this.turnStart = performance.now();
  }
}
