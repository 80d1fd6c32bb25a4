import { z } from 'zod';
import { resourceName, textLike } from '../../../core/schema/field-schemas.js';

export type Reference =
  { from: 'env'; name: string; key: string | undefined } | { from: 'secret'; name: string; key: string };

/** As in Kubernetes. With no slash and no leading dots, a key cannot name a file outside its Secret's folder. */
const KEY = /^(?!\.\.|\.$)[\w.-]{1,253}$/;
/** A word such as `Bearer` may stand before the reference. */
const REFERENCE = /^([A-Za-z-]{1,16} )?\$(env|secret):\/\/(.*)$/is;

const FORMS = '"$secret://NAME/KEY", "$ENV://NAME" or {secretKeyRef: {name: NAME, key: KEY}}';

/** A password or a key. It shows as `[redacted]` wherever it is printed. */
export class Credential {
  #value: string | undefined;

  constructor(
    readonly reference: Reference | undefined,
    /** The whole of a literal, or what stands before a reference. */
    text: string,
  ) {
    this.#value = reference ? undefined : text;
    this.prefix = reference ? text : '';
  }

  private readonly prefix: string;

  /** The host has filled in every credential of a config before the plugin is created. */
  reveal(): string {
    if (this.#value === undefined) throw new Error('a credential was read before it was looked up');
    return this.#value;
  }

  fill(value: string): void {
    this.#value = this.prefix + value;
  }

  toJSON(): string {
    return '[redacted]';
  }

  toString(): string {
    return this.toJSON();
  }
}

function referenceIn(from: string, path: string): Reference | undefined {
  const [name = '', key, ...rest] = path.split('/');
  if (rest.length > 0 || (key !== undefined && !KEY.test(key))) return undefined;
  if (from.toLowerCase() === 'env') return /^[A-Za-z_]\w*$/.test(name) ? { from: 'env', name, key } : undefined;
  return key !== undefined && resourceName.safeParse(name).success ? { from: 'secret', name, key } : undefined;
}

let literalsRefused = false;

/** Runs a synchronous `parse` in which a literal credential is a mistake, reported along with all the others. */
export function refusingLiterals<Result>(parse: () => Result): Result {
  literalsRefused = true;
  try {
    return parse();
  } finally {
    literalsRefused = false;
  }
}

const secretKeyRef = z.strictObject({ name: resourceName, key: textLike(KEY, 'the key of a Secret') });

/** The schema of any field that holds a credential. No message of its own repeats what the user wrote. */
export const credential = z
  .union([z.string(), z.strictObject({ secretKeyRef })], {
    error: ({ input }) => (input === undefined ? 'is required' : `must be ${FORMS}`),
  })
  .transform((written, context) => {
    if (typeof written !== 'string') return new Credential({ from: 'secret', ...written.secretKeyRef }, '');
    const [, prefix = '', from, path = ''] = REFERENCE.exec(written) ?? [];
    const reference = from === undefined ? undefined : referenceIn(from, path);
    if (reference) return new Credential(reference, prefix);
    if (from !== undefined) context.addIssue({ code: 'custom', message: `is not a reference: write ${FORMS}` });
    else if (literalsRefused && written !== '') {
      const message = `a credential may not go into the store; put it in a Secret or a variable, and write ${FORMS}`;
      context.addIssue({ code: 'custom', message });
    }
    return new Credential(undefined, written);
  })
  .meta({ title: 'credential' });

/** Every credential in a parsed config, which must keep them in plain objects and lists. */
export function credentialsIn(value: unknown): Credential[] {
  if (value instanceof Credential) return [value];
  if (typeof value !== 'object' || value === null) return [];
  const plain = Array.isArray(value) || Object.getPrototypeOf(value) === Object.prototype;
  return plain ? Object.values(value).flatMap(credentialsIn) : [];
}
