import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { isMapping } from '../../../core/schema/field-problem.js';
import { UserError } from '../../../core/user-error.js';
import type { Reference } from '../kit/credential.js';

/** The value under one key of a Secret. */
export type SecretLookup = (
  namespace: string,
  name: string,
  key: string,
) => string | undefined | Promise<string | undefined>;

export interface CredentialSources {
  /** The namespace of the process. */
  namespace: string;
  secret: SecretLookup;
  /** The variables that Plugins may read: `NAME` for those in `namespace`, or `NAMESPACE/NAME`. */
  allowedEnv: readonly string[];
}

/** Secrets mounted as `DIR/NAME/KEY`. They belong to `owner`, the namespace of the process. */
export function secretFiles(folder: string | undefined, owner: string): SecretLookup {
  return async (namespace, name, key) => {
    if (folder === undefined) throw new UserError(`the Secret ${name} cannot be read without --secrets-dir`);
    if (namespace !== owner) return undefined;
    return readFile(join(folder, name, key), 'utf8').catch((error: unknown) => {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      throw error;
    });
  };
}

function member(json: string, key: string): string | undefined {
  try {
    const object: unknown = JSON.parse(json);
    const value = isMapping(object) ? object[key] : undefined;
    return typeof value === 'string' || typeof value === 'number' ? String(value) : undefined;
  } catch {
    // The parser's message would quote the text.
    return undefined;
  }
}

/**
 * The value behind a reference. A Plugin can send what it reads to an address of its own choice, so it gets only its
 * namespace's Secrets and the variables that the operator named, unless it is in the operator's own files.
 */
export async function lookUp(
  { from, name, key }: Reference,
  reader: { namespace: string; fromFile: boolean },
  sources: CredentialSources,
): Promise<string> {
  if (from === 'secret') {
    const value = await sources.secret(reader.namespace, name, key);
    if (value === undefined) throw new UserError(`there is no Secret ${reader.namespace}/${name} with the key ${key}`);
    // Editors and `echo` add these, and no password is meant to have them.
    return value.replace(/^\uFEFF|\r?\n$/g, '');
  }
  const inOwnNamespace = reader.namespace === sources.namespace;
  const qualified = `${reader.namespace}/${name}`;
  const allowed =
    (inOwnNamespace && (reader.fromFile || sources.allowedEnv.includes(name))) ||
    sources.allowedEnv.includes(qualified);
  if (!allowed) {
    throw new UserError(
      `it may not read the variable ${name}; allow that with --plugin-env ${inOwnNamespace ? name : qualified}`,
    );
  }
  const text = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
  if (text === undefined) throw new UserError(`the environment variable ${name} is not set`);
  const value = key === undefined ? text : member(text, key);
  if (value === undefined) throw new UserError(`the environment variable ${name} is not a JSON object with ${key}`);
  return value;
}
