import { cookieValue, fieldText, hash, isMapping } from '../../kit/index.js';
import type { Headers } from '../../kit/index.js';
import type { FrontendGrayConfig } from './schema.js';

export interface Deployment {
  version: string;
  backendVersion?: string | undefined;
}

function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function cookieOrHeader(headers: Headers, name: string): string | undefined {
  const bytes = cookieValue(headers.get('cookie'), name) || headers.get(name.toLowerCase());
  if (!bytes) return undefined;
  // Escapes beyond ASCII are decoded as for a Lane's rule, together with any others. Here, those alone are decoded too.
  return /%[89a-f][\da-f]/i.test(bytes) ? fieldText(bytes) : percentDecoded(fieldText(bytes));
}

/** A long number would be rounded into another user's id, so numbers are read as text. */
const NUMBER_OR_STRING = /"(?:[^"\\]|\\.)*"?|(-?\d[\d.eE+-]*)/g;

function fieldOf(json: string, path: string): string | undefined {
  try {
    const whole: unknown = JSON.parse(
      json.replace(NUMBER_OR_STRING, (all, number?: string) => (number ? `"${number}"` : all)),
    );
    const step = (value: unknown, key: string) =>
      isMapping(value) && Object.hasOwn(value, key) ? value[key] : undefined;
    const found = step(whole, path) ?? path.split('.').reduce(step, whole);
    return typeof found === 'string' && found !== '' ? found : undefined;
  } catch {
    return undefined;
  }
}

/** Says which version a user gets. */
export class Audience {
  readonly base: Deployment;
  readonly enabled: FrontendGrayConfig['grayDeployments'];
  readonly weighted: boolean;
  private readonly rules;

  /** `seed` differs from Plugin to Plugin, so that the same users are not the canaries of every release. */
  constructor(
    private readonly config: FrontendGrayConfig,
    private readonly seed: number,
  ) {
    this.base = config.baseDeployment;
    this.enabled = config.grayDeployments.filter(({ enabled }) => enabled);
    this.weighted = this.enabled.some(({ weight }) => weight);
    this.rules = this.enabled.flatMap((deployment) =>
      config.rules
        .filter(({ name }) => name === deployment.name)
        .map((rule) => ({
          deployment,
          ids: new Set(rule.grayKeyValue.map((id) => id.normalize())),
          tagKey: rule.grayTagKey,
          tags: new Set(rule.grayTagValue.map((tag) => tag.normalize())),
        })),
    );
  }

  userId(headers: Headers): string | undefined {
    const { grayKey, graySubKey } = this.config;
    const value = grayKey === undefined ? undefined : cookieOrHeader(headers, grayKey);
    return value === undefined || graySubKey === undefined ? value : fieldOf(value, graySubKey);
  }

  /** Every deployment whose rule takes the request, the winner first. */
  byRule(headers: Headers, id: string | undefined): Deployment[] {
    return this.rules
      .filter(({ ids, tagKey, tags }) => {
        const tag = tagKey === undefined ? undefined : cookieOrHeader(headers, tagKey);
        return (id !== undefined && ids.has(id)) || (tag !== undefined && tags.has(tag));
      })
      .map(({ deployment }) => deployment);
  }

  /** Raising the last weight only adds users to it. */
  byWeight(id: string | undefined): Deployment | undefined {
    if (id === undefined || !this.weighted) return undefined;
    let draw = (hash(id, this.seed) / 2 ** 32) * 100;
    for (const deployment of this.enabled) {
      draw -= deployment.weight ?? 0;
      if (draw < 0) return deployment;
    }
    return undefined;
  }
}
