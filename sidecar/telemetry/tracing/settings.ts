import { UserError } from '../../../core/user-error.js';

export interface Sampling {
  /** Whether a request that is already in a trace keeps that trace's decision. */
  followsParent: boolean;
  /** The share of other traces that is sampled. */
  ratio: number;
}

const ENDPOINTS = ['OTEL_EXPORTER_OTLP_TRACES_ENDPOINT', 'OTEL_EXPORTER_OTLP_ENDPOINT'];
const SAMPLER = /^(parentbased_)?(always_on|always_off|traceidratio)$/;

/** How to sample, from the standard variables. Undefined when they leave tracing off. */
export function tracingSettings(env: NodeJS.ProcessEnv): Sampling | undefined {
  const read = (name: string) => env[name]?.trim() || undefined;
  const variable = ENDPOINTS.find(read);
  const disabled = read('OTEL_SDK_DISABLED')?.toLowerCase() === 'true' || read('OTEL_TRACES_EXPORTER') === 'none';
  if (variable === undefined || disabled) return undefined;

  // The SDK would pass over a bad value and send to localhost, or sample everything.
  const endpoint = read(variable)!;
  const isGrpc = (read('OTEL_EXPORTER_OTLP_TRACES_PROTOCOL') ?? read('OTEL_EXPORTER_OTLP_PROTOCOL')) === 'grpc';
  if (!isGrpc && !/^https?:$/.test(URL.parse(endpoint)?.protocol ?? '')) {
    throw new UserError(`${variable} must be an http or https URL, such as http://jaeger:4318`);
  }
  const sampler = read('OTEL_TRACES_SAMPLER') ?? 'parentbased_always_on';
  const [, parentBased, kind] = SAMPLER.exec(sampler.toLowerCase()) ?? [];
  if (kind === undefined) {
    throw new UserError(
      `OTEL_TRACES_SAMPLER "${sampler}" is not always_on, always_off or traceidratio, with or without parentbased_ in front`,
    );
  }
  const argument = read('OTEL_TRACES_SAMPLER_ARG') ?? '1';
  const ratio = kind === 'traceidratio' ? Number(argument) : Number(kind === 'always_on');
  if (!(ratio >= 0 && ratio <= 1)) {
    throw new UserError(`OTEL_TRACES_SAMPLER_ARG "${argument}" is not a number from 0 to 1; 0.01 samples 1%`);
  }
  return { followsParent: parentBased !== undefined, ratio };
}
