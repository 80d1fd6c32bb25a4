export { fromApi, fromQuery, pageLane, pageVersion } from './sources.js';
export type { ApiOptions, VariantName, VariantSource } from './sources.js';
export { chooseVariant, loadVariant } from './variants.js';
export type { VariantOptions, Variants } from './variants.js';
