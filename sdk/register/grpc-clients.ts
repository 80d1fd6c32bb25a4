import { carryLane, type ClientCall } from '../grpc.js';
import { whenLoaded } from './when-loaded.js';

interface ClientInterceptors {
  getInterceptingCall?: (...args: unknown[]) => ClientCall;
}

/**
 * Every call of every grpc-js client is made by one function. Adding to a client's `interceptors` would not do: a call's
 * own interceptors replace them, and they may not be mixed with `interceptor_providers`.
 */
export function followGrpcClients(): void {
  whenLoaded('@grpc/grpc-js/build/src/client-interceptors.js', (exports) => {
    const interceptors = exports as ClientInterceptors;
    const original = interceptors.getInterceptingCall;
    if (original) interceptors.getInterceptingCall = (...args) => carryLane(original(...args));
    else process.emitWarning('lanemesh/register cannot follow this version of grpc-js: use grpcClientInterceptor');
  });
}
