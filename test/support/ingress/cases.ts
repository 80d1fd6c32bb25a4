import { accessCases } from './access-cases.js';
import { backendCases } from './backend-cases.js';
import { limitCases } from './limit-cases.js';
import { routingCases } from './routing-cases.js';
import { tlsCases } from './tls-cases.js';

/** Traffic through every annotation. The same cases run on route files and on an API server. */
export function ingressCases(stage) {
  routingCases(stage);
  backendCases(stage);
  limitCases(stage);
  accessCases(stage);
  tlsCases(stage);
}
