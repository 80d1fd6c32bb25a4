import { loggerSetting } from '../../kit/index.js';

export const setting = loggerSetting('rocketmq-logger');
