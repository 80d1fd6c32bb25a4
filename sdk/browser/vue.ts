import { defineAsyncComponent, type AsyncComponentOptions, type Component } from 'vue';
import type { RouteLocationNormalized, RouteRecordRaw, RouteRecordSingleViewWithChildren } from 'vue-router';
import { checkVariants, loadVariant, type VariantOptions, type Variants } from './variants.js';

export * from './index.js';

/** A value, or a module that has it as its default export. */
type Loaded<T> = T | { default: T };

/** A module without a default export fails inside its loader, so that it too falls back to base. */
function defaultExports<T extends object>(variants: Variants<Loaded<T>>): Variants<T> {
  checkVariants(variants);
  const loaders = Object.entries(variants).map(([name, load]) => [
    name,
    async () => {
      const loaded = await load();
      if ('default' in loaded) return loaded.default;
      const isModule = '__esModule' in loaded || Reflect.get(loaded, Symbol.toStringTag) === 'Module';
      if (isModule) throw new TypeError(`the module of variant "${name}" has no default export`);
      return loaded;
    },
  ]);
  return Object.fromEntries(loaders) as Variants<T>;
}

export interface ComponentOptions
  extends
    VariantOptions,
    Pick<AsyncComponentOptions, 'loadingComponent' | 'errorComponent' | 'delay' | 'suspensible'> {}

/** A component that is one of `variants`, chosen when it is first shown. Props, events and slots pass through. */
export function variantComponent(variants: Variants<Loaded<Component>>, options: ComponentOptions = {}): Component {
  const components = defaultExports(variants);
  const { loadingComponent, errorComponent, delay, suspensible } = options;
  const loader = () => loadVariant(components, options);
  return defineAsyncComponent({ loader, loadingComponent, errorComponent, delay, suspensible });
}

export type PageRoute = Omit<RouteRecordSingleViewWithChildren, 'component' | 'components' | 'children'> & {
  children?: RouteRecordRaw[];
};

/** `route` with one of `variants` as its page, chosen each time the route is entered. */
export function variantPage(
  route: PageRoute,
  variants: Variants<Loaded<Component>>,
  options: VariantOptions = {},
): RouteRecordRaw {
  const pages = defaultExports(variants);
  let latest: RouteLocationNormalized | undefined;

  // The router reads a record's component after `beforeEnter`. Putting the page itself there, and no wrapper, keeps its
  // own navigation guards working.
  const choosePage = async (to: RouteLocationNormalized) => {
    latest = to;
    const query = new URL(to.fullPath.replace(/^[^?#]*/, ''), 'route:/').searchParams;
    const page = await loadVariant(pages, { query, ...options });
    if (latest !== to) return;
    const record = to.matched.find(({ beforeEnter }) => [beforeEnter].flat().includes(choosePage));
    record!.components!.default = page;
  };
  // The route's own guards come first, so that a visitor whom they turn away downloads nothing.
  const beforeEnter = [route.beforeEnter ?? [], choosePage].flat();
  return { ...route, component: pages.base, beforeEnter } as RouteRecordRaw;
}

/** Resolves to one of several route tables, for `createRouter`. */
export async function variantRoutes(
  variants: Variants<Loaded<readonly RouteRecordRaw[]>>,
  options: VariantOptions = {},
): Promise<readonly RouteRecordRaw[]> {
  return loadVariant(defaultExports(variants), options);
}
