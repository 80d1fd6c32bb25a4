import { z } from 'zod';
import type { Setting } from '../../kit/index.js';

export const setting = {
  key: 'system_deny_file',
  schema: z.string().min(1).optional().describe("The word list for `ai-data-masking`'s `system_deny`."),
} satisfies Setting;
