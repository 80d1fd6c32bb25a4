import { pageLane, pageQuery, pageVersion, type VariantSource } from './sources.js';

/** A loader for each variant, usually `() => import('./file.js')`. Only the chosen one is called. */
export interface Variants<T> {
  base: () => T | Promise<T>;
  [name: string]: () => T | Promise<T>;
}

export interface VariantOptions {
  /** Asked in turn until one names a variant. The default is `[pageVersion, pageLane]`. */
  by?: VariantSource | VariantSource[];
  /** How long the sources may take, in milliseconds. The default is 3000. */
  timeout?: number;
  /** Told why base is shown instead. The default writes a warning to the console. */
  onFallback?: (error: Error) => void;
  /** What the sources see as the query. The default is the page's. */
  query?: URLSearchParams;
}

function reportFallback({ onFallback = console.warn }: VariantOptions, what: string, cause: unknown): void {
  const reason = cause instanceof Error ? cause.message : String(cause);
  try {
    onFallback(new Error(`lanemesh: using base, because ${what} failed: ${reason}`, { cause }));
  } catch (error) {
    // A broken report must not cost the user the page.
    console.error(error);
  }
}

async function ask(names: readonly string[], options: VariantOptions): Promise<string> {
  const { by = [pageVersion, pageLane], query = pageQuery() } = options;
  for (const source of [by].flat()) {
    const name = String((await source(query)) ?? '');
    if (name === 'base' || names.includes(name)) return name;
  }
  return 'base';
}

/** Resolves to one of `names`, or to `base`. It never rejects. */
export async function chooseVariant<Name extends string>(
  names: readonly Name[],
  options: VariantOptions = {},
): Promise<Name | 'base'> {
  const { timeout = 3000 } = options;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(`no answer within ${timeout} ms`)), timeout);
  });
  try {
    return (await Promise.race([ask(names, options), late])) as Name | 'base';
  } catch (error) {
    reportFallback(options, 'looking up the variant', error);
    return 'base';
  } finally {
    clearTimeout(timer);
  }
}

/** Loads the chosen variant, or base when the lookup or that variant fails. It rejects only when base fails. */
export async function loadVariant<T>(variants: Variants<T>, options: VariantOptions = {}): Promise<T> {
  checkVariants(variants);
  const name = await chooseVariant(Object.keys(variants), options);
  if (name !== 'base') {
    try {
      return await variants[name]!();
    } catch (error) {
      reportFallback(options, `loading variant "${name}"`, error);
    }
  }
  return variants.base();
}

/** Finds these mistakes for every user, and not only for the few who get the faulty variant. */
export function checkVariants(variants: Variants<unknown>): void {
  for (const name of ['base', ...Object.keys(variants)]) {
    if (typeof variants[name] === 'function') continue;
    throw new TypeError(
      `lanemesh: variant "${name}" needs a function that loads it, such as () => import('./${name}.js')`,
    );
  }
}
