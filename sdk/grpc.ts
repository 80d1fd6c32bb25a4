// Types only: the interceptors work with the application's copy of grpc-js, and load none.
import type { InterceptingCall, Interceptor, Metadata, ServerInterceptingCall, ServerInterceptor } from '@grpc/grpc-js';
import { trace } from '@opentelemetry/api';
import { baggageWithLane, laneInBaggage, TAG_HEADER } from '../core/lanes/baggage.js';
import { claimIn } from './headers.js';
import { currentClaim, withClaim, type Claim } from './lane-context.js';

export type ClientCall = Pick<InterceptingCall, 'start'>;

function stampedMetadata(metadata: Metadata, claim: Claim): Metadata {
  const baggage = metadata.get('baggage').join(',');
  // Applications use one Metadata for many calls. So the lane goes in a copy; but a tracer writes its baggage into the
  // original, where the lane of an earlier call would stay.
  const leftOver = trace.getActiveSpan() !== undefined && laneInBaggage(baggage) !== undefined;
  if (claim === undefined && !leftOver) return metadata;
  const copy = metadata.clone();
  const restamped = baggageWithLane(baggage, claim ?? '');
  if (restamped) copy.set('baggage', restamped);
  else copy.remove('baggage');
  if (claim !== undefined) copy.set(TAG_HEADER, claim);
  return copy;
}

/** Makes `call` carry the current lane. Its answers come on a shared connection, so they enter the lane again. */
export function carryLane<Call extends ClientCall>(call: Call): Call {
  const claim = currentClaim();
  const start = call.start.bind(call);
  call.start = (metadata, listener) =>
    start(stampedMetadata(metadata, claim), {
      onReceiveMetadata: (received) => withClaim(claim, () => listener?.onReceiveMetadata?.(received)),
      onReceiveMessage: (message) => withClaim(claim, () => listener?.onReceiveMessage?.(message)),
      onReceiveStatus: (status) => withClaim(claim, () => listener?.onReceiveStatus?.(status)),
    });
  return call;
}

/* eslint-disable @typescript-eslint/no-unsafe-class-instance-assignment -- grpc-js uses only these classes' interfaces */

/** For a client's `interceptors`: puts the current lane on each call. */
export const grpcClientInterceptor: Interceptor = (options, nextCall) =>
  carryLane(nextCall(options)) as InterceptingCall;

/** For a server's `interceptors`: runs each handler in its call's lane. */
export const grpcServerInterceptor: ServerInterceptor = (_method, call) => {
  let claim: Claim;
  const start = call.start.bind(call);
  call.start = (listener) =>
    start({
      onReceiveMetadata(metadata) {
        claim = claimIn({ baggage: metadata.get('baggage'), [TAG_HEADER]: metadata.get(TAG_HEADER) });
        withClaim(claim, () => listener.onReceiveMetadata(metadata));
      },
      onReceiveMessage: (message) => withClaim(claim, () => listener.onReceiveMessage(message)),
      onReceiveHalfClose: () => withClaim(claim, () => listener.onReceiveHalfClose()),
      onCancel: () => withClaim(claim, () => listener.onCancel()),
    });
  return call as ServerInterceptingCall;
};
