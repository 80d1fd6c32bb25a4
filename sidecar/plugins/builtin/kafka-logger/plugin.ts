import { definePlugin } from '../../kit/index.js';
import { logger } from '../../kit/logging/index.js';
import { schema } from './schema.js';
import { setting } from './settings.js';

export const plugin = definePlugin({
  schema,
  async create(config, context) {
    // Checking a config needs no client.
    const { kafkaShipper } = await import('./shipper.js');
    const shipper = { ...kafkaShipper(config), maxPending: config.producer_max_buffering };
    return logger(setting, config, context, shipper);
  },
});
