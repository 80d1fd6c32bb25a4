import type { Headers } from '../proxy/headers.js';

/** CGI, WSGI and Rack give `X_Real_IP` and `X-Real-IP` one name, so a backend may take either for the other. */
export const dashed = (name: string) => name.toLowerCase().replaceAll('_', '-');

/** Removes the fields that spell one of `names`, which are `dashed`, with an underscore. */
export function dropUnderscored({ raw }: Headers, names: readonly string[]): void {
  for (let i = raw.length - 2; i >= 0; i -= 2) {
    if (raw[i]!.includes('_') && names.includes(dashed(raw[i]!))) raw.splice(i, 2);
  }
}
