import { connect } from 'node:http2';
import { formatAddress } from '../../../core/address.js';
import type { Address } from '../../../core/address.js';
import { Unhealthy } from './unhealthy.js';

const FRAME_HEAD_BYTES = 5;
const MAX_ANSWER_BYTES = 1024;
/** `HealthCheckResponse { status: SERVING }`: field 1, value 1. */
const SERVING = Buffer.from([0x08, 0x01]);
export const SERVING_MESSAGE = Buffer.from([0, 0, 0, 0, SERVING.length, ...SERVING]);

/** `HealthCheckRequest { service }`, framed. One field is not worth loading a gRPC library into every sidecar. */
function checkRequest(service: string): Buffer {
  const name = Buffer.from(service);
  const length: number[] = [];
  for (let rest = name.length; rest > 0; rest >>= 7) length.push(rest > 0x7f ? (rest & 0x7f) | 0x80 : rest);
  const frame = Buffer.from([0, 0, 0, 0, 0, ...(service ? [0x0a, ...length, ...name] : [])]);
  frame.writeUInt32BE(frame.length - FRAME_HEAD_BYTES, 1);
  return frame;
}

/** Rejects unless `grpc.health.v1.Health/Check` says SERVING. */
export async function checkGrpcHealth(address: Address, service: string, signal: AbortSignal): Promise<void> {
  const session = connect(`http://${formatAddress(address)}`);
  try {
    await new Promise<void>((resolve, reject) => {
      session.on('error', reject);
      const stream = session.request(
        {
          ':method': 'POST',
          ':path': '/grpc.health.v1.Health/Check',
          'content-type': 'application/grpc',
          te: 'trailers',
        },
        { signal },
      );
      let status: unknown;
      let answer = Buffer.alloc(0);
      const note = (fields: Record<string, unknown>) => {
        status = fields['grpc-status'] ?? status;
      };
      stream.on('response', note).on('trailers', note).on('error', reject);
      stream.on('data', (chunk: Buffer) => {
        answer = Buffer.concat([answer, chunk]).subarray(0, MAX_ANSWER_BYTES);
      });
      stream.on('close', () => {
        if (status !== '0') reject(new Unhealthy(503, `the health check ended with gRPC status ${String(status)}`));
        else if (answer.subarray(FRAME_HEAD_BYTES, FRAME_HEAD_BYTES + SERVING.length).equals(SERVING)) resolve();
        else reject(new Unhealthy(503, 'the application is not SERVING'));
      });
      stream.end(checkRequest(service));
    });
  } finally {
    session.destroy();
  }
}
