import type { Dispatcher } from 'undici';
import { stamped } from './headers.js';
import { currentClaim } from './lane-context.js';

/** For `dispatcher.compose()`: puts the current lane on each request. */
export const undiciInterceptor: Dispatcher.DispatcherComposeInterceptor = (dispatch) => (options, handler) => {
  const claim = currentClaim();
  if (claim === undefined) return dispatch(options, handler);
  return dispatch({ ...options, headers: stamped(options.headers, claim) }, handler);
};
