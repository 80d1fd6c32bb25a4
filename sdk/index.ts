export { grpcClientInterceptor, grpcServerInterceptor } from './grpc.js';
export { laneHeaders, laneOf } from './headers.js';
export { currentLane, withLane } from './lane-context.js';
export { laneMiddleware } from './middleware.js';
export { undiciInterceptor } from './undici.js';
