import type { ValueType } from './values.js';

/** Whose behaviour an annotation has where the products differ. MSE follows Higress. */
export type Dialect = 'nginx' | 'higress';

export interface Key<Value> {
  type: ValueType<Value>;
  /** For the reference page, in Markdown. */
  doc: string;
  /** As a user would write it. */
  default?: string;
}

export function key<Value>(type: ValueType<Value>, doc: string): Key<Value | undefined>;
export function key<Value>(type: ValueType<Value>, doc: string, fallback: string): Key<Value>;
export function key<Value>(type: ValueType<Value>, doc: string, fallback?: string): Key<Value | undefined> {
  return { type, doc, default: fallback };
}

export type Keys = Record<string, Key<unknown>>;
export type Values<Declared extends Keys> = { [Name in keyof Declared]: ReturnType<Declared[Name]['type']['parse']> };

export interface Reading<Name extends string> {
  /** The Ingress's. */
  namespace: string;
  /** By the prefix of the family's first annotation on the Ingress. */
  dialect: Dialect;
  has: (name: Name) => boolean;
  /** Ends the reading with a mistake that leaves the family unusable. */
  refuse: (name: Name, message: string) => never;
  /** Reports a mistake that the family can work round. */
  remark: (name: Name, message: string) => void;
}

/** Annotations that are read together. A mistake in one turns the whole family off. */
export interface Family<Declared extends Keys = Keys, Settings = unknown> {
  title: string;
  /** What it applies to: the Ingress's routes; every route of its hosts; or every route to its Services. */
  scope: 'route' | 'host' | 'service';
  /** It decides who gets in, so what it applies to refuses traffic when it has a mistake. */
  guards?: true;
  /** For the reference page, in Markdown. */
  notes?: string;
  keys: Declared;
  /** Runs only when the Ingress has one of the keys. Undefined means that there is nothing to do. */
  read(values: Values<Declared>, reading: Reading<keyof Declared & string>): Settings | undefined;
}

export function defineFamily<Declared extends Keys, Settings>(
  family: Family<Declared, Settings>,
): Family<Declared, Settings> {
  return family;
}

export type SettingsOf<Declared> = Declared extends { read(...args: never[]): infer Settings }
  ? NonNullable<Settings>
  : never;
