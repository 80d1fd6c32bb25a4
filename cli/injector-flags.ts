import { readFileSync } from 'node:fs';
import { didYouMean } from '../core/schema/likely-word.js';
import { UserError } from '../core/user-error.js';
import { annotations, PREFIX, readAnnotations } from '../injector/annotations.js';
import type { InjectorSettings } from '../injector/plan.js';
import { oneOf, optional, repeated, required, text, toggle } from './flags.js';
import type { FlagValues, ValueType } from './flags.js';

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as {
  version: string;
};

const assignment: ValueType<[string, string]> = {
  value: 'NAME=VALUE',
  parse(given) {
    const [, name, value] = /^([^=]+)=(.*)$/s.exec(given) ?? [];
    if (name === undefined || value === undefined) throw new Error(`"${given}" is not NAME=VALUE`);
    return [name, value];
  },
};

/** The flags that `inject` and `controller` share. */
export const injectorFlags = {
  store: required(text('URL'), 'where instances and lanes are kept, as a pod reaches it'),
  image: required(text('IMAGE'), "the sidecar's image", { default: `lanemesh:${version}` }),
  'image-pull-policy': optional(oneOf(['Always', 'IfNotPresent', 'Never']), 'when nodes pull that image'),
  'image-pull-secret': repeated(text('NAME'), "a Secret to pull it with, in each pod's namespace; may be repeated"),
  'classic-sidecar': toggle('add the sidecar as an ordinary container, for Kubernetes before 1.29'),
  'beside-mse': toggle("ignore msePilotAutoEnable, because MSE's own webhook reads it"),
  'system-namespaces': required(text('LIST'), 'namespaces whose pods are left alone', {
    default: 'kube-system,kube-public,kube-node-lease',
  }),
  'pod-default': repeated(assignment, `the value of the annotation ${PREFIX}NAME for pods without it; may be repeated`),
  'sidecar-env': repeated(assignment, 'a variable for every sidecar; may be repeated'),
  'sidecar-env-secret': optional(text('NAME'), "a Secret of variables for sidecars, in each pod's namespace"),
  'otlp-endpoint': optional(text('URL'), 'where sidecars and Java agents send traces, by OTLP over HTTP'),
};

export function injectorSettings(flags: FlagValues<typeof injectorFlags>): InjectorSettings {
  if (/:\/\/[^/]*:.*@/.test(flags.store)) {
    throw new UserError(
      "--store is copied into every pod's spec, so it may not hold a password; use --sidecar-env-secret",
    );
  }
  const defaults = Object.fromEntries(flags['pod-default'].map(([name, value]) => [name.replace(PREFIX, ''), value]));
  const known = Object.keys(annotations);
  const unknown = Object.keys(defaults).find((name) => !known.includes(name));
  if (unknown) throw new UserError(`--pod-default: there is no annotation "${unknown}"${didYouMean(unknown, known)}`);
  // A wrong default is found now, and not by the first pod.
  readAnnotations({}, defaults);
  return {
    image: flags.image,
    imagePullPolicy: flags['image-pull-policy'],
    imagePullSecrets: flags['image-pull-secret'],
    store: flags.store,
    classic: flags['classic-sidecar'],
    besideMse: flags['beside-mse'],
    systemNamespaces: flags['system-namespaces'].split(',').map((name) => name.trim()),
    defaults,
    env: Object.fromEntries(flags['sidecar-env']),
    envSecret: flags['sidecar-env-secret'],
    otlpEndpoint: flags['otlp-endpoint'],
  };
}
