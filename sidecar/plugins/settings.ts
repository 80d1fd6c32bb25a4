import { z } from 'zod';

export const settingsSchema = z.strictObject({});

export type PluginSettings = z.output<typeof settingsSchema>;
