import { loggerSetting } from '../../kit/logging/metadata.js';

export const setting = loggerSetting('rocketmq-logger');
