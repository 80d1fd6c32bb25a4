// For plugins that send a log entry of each request to a broker. It loads re2js, for conditions.
export { stopIdleTimer } from '../../../../core/kafka-idle-timer.js';
export { PartialFailure } from './batcher.js';
export type { LogEntry, Shipper } from './batcher.js';
export { loggerFields, seconds, trustedCertificates } from './fields.js';
export { logger } from './logger.js';
