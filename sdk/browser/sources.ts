/** The name of a variant. Nothing, or a name that no variant has, leaves the choice to the next source. */
export type VariantName = string | number | null | undefined;

/** Says which variant to show. `query` holds the parameters of the address that is being opened. */
export type VariantSource = (query: URLSearchParams) => VariantName | Promise<VariantName>;

function meta(name: string): string | undefined {
  // There is no document while a page is rendered on a server.
  if (typeof document === 'undefined') return undefined;
  return document.querySelector<HTMLMetaElement>(`meta[name="${name}"]`)?.content || undefined;
}

/** The version that `frontend-gray` served this page as. */
export function pageVersion(): string | undefined {
  return meta('lanemesh-version');
}

/** The lane that `frontend-gray` puts this page's API calls in: its version's `backendVersion`. */
export function pageLane(): string | undefined {
  const lane = meta('lanemesh-lane');
  return lane === 'base' ? undefined : lane;
}

/** The parameters of the page's address. Those after the `#`, where a hash router keeps them, come first. */
export function pageQuery(): URLSearchParams {
  if (typeof location === 'undefined') return new URLSearchParams();
  return new URLSearchParams(`${/\?([^#]*)/.exec(location.hash)?.[1] ?? ''}&${location.search.slice(1)}`);
}

/** Takes the variant from a query parameter. */
export function fromQuery(parameter: string): VariantSource {
  return (query) => query.get(parameter);
}

export interface ApiOptions extends RequestInit {
  /** Where the name is in the JSON answer, such as `data.testId`. The default is `variant`. */
  field?: string;
}

/** Takes the variant from a JSON API. All users of one source share one call; a call that failed is made again. */
export function fromApi(url: string | URL, { field = 'variant', ...init }: ApiOptions = {}): VariantSource {
  const ask = async (): Promise<VariantName> => {
    const response = await fetch(url, init);
    if (!response.ok) throw new Error(`${String(url)} answered ${response.status}`);
    let value: unknown = await response.json();
    for (const key of field.split('.')) value = (value as Record<string, unknown> | null | undefined)?.[key];
    if (value === undefined || value === null || typeof value === 'string' || typeof value === 'number') return value;
    if (typeof value === 'boolean') return String(value);
    throw new Error(`${field} in the answer of ${String(url)} is not the name of a variant`);
  };
  let answer: Promise<VariantName> | undefined;
  return () => {
    answer ??= ask().catch((error: unknown) => {
      answer = undefined;
      throw error;
    });
    return answer;
  };
}
