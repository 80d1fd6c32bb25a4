import { Failure } from '../../kit/index.js';

const reasons = {
  1001: 'schema-not-json',
  1002: 'schema-invalid',
  1003: 'no-json',
  1004: 'empty-answer',
  1005: 'schema-mismatch',
  1006: 'retries-exhausted',
  1007: 'no-content',
  1008: 'no-service',
};

/** What the client gets as `{"Code": ..., "Msg": ...}`. */
export class CodedFailure extends Failure {
  constructor(
    readonly code: keyof typeof reasons,
    message: string,
  ) {
    super(500, reasons[code], message);
  }
}
