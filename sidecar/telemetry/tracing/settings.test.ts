import { expect, test } from 'vitest';
import { tracingSettings } from './settings.js';

const on = { OTEL_EXPORTER_OTLP_ENDPOINT: 'http://127.0.0.1:4318' };

test.each([
  {},
  { OTEL_EXPORTER_OTLP_ENDPOINT: ' ' },
  { ...on, OTEL_SDK_DISABLED: 'TRUE' },
  { ...on, OTEL_TRACES_EXPORTER: 'none' },
])('tracing is off with %j', (env) => {
  expect(tracingSettings(env)).toBeUndefined();
});

test.each([
  [undefined, undefined, true, 1],
  ['always_off', '0.5', false, 0],
  ['parentbased_always_off', undefined, true, 0],
  ['traceidratio', '0.25', false, 0.25],
  ['parentbased_traceidratio', '0.01', true, 0.01],
])('the sampler %s with %s', (sampler, argument, followsParent, ratio) => {
  const env = { ...on, OTEL_TRACES_SAMPLER: sampler, OTEL_TRACES_SAMPLER_ARG: argument };
  expect(tracingSettings(env)).toEqual({ followsParent, ratio });
});

test.each([
  [{ OTEL_EXPORTER_OTLP_TRACES_ENDPOINT: 'jaeger:4318' }, 'OTEL_EXPORTER_OTLP_TRACES_ENDPOINT must be'],
  [{ OTEL_TRACES_SAMPLER: 'sometimes' }, '"sometimes" is not'],
  [{ OTEL_TRACES_SAMPLER: 'traceidratio', OTEL_TRACES_SAMPLER_ARG: '10%' }, '"10%" is not a number'],
  [{ OTEL_TRACES_SAMPLER: 'traceidratio', OTEL_TRACES_SAMPLER_ARG: '10' }, '"10" is not a number'],
])('%j is refused', (env, message) => {
  expect(() => tracingSettings({ ...on, ...env })).toThrow(message);
});
