// The hooks of the Java extension, by the names that it reports them under.

export const DUBBO_PROVIDER_HOOK = 'dubbo-provider';
export const DUBBO_PORT = 20880;

/** The hooks through which an instance takes work, each with what an instance that needs it does. */
export const SERVING_HOOKS: ReadonlyMap<string, string> = new Map([[DUBBO_PROVIDER_HOOK, 'serves Dubbo']]);
