import { Failure, hasPathPrefix, pathOf } from '../../kit/index.js';
import type { RequestKind } from './request-kind.js';
import type { FrontendGrayConfig } from './schema.js';

/** `..` as a segment, in any spelling that a server might take for it. */
const TRAVERSAL = /(?:^|\/|\\|%2f|%5c)(?:\.|%2e){2}(?:$|\/|\\|;|%2f|%5c)/i;

const longestFirst = (routing: Record<string, string>) =>
  Object.entries(routing).sort(([a], [b]) => b.length - a.length);
const unslashed = (path: string) => path.replace(/\/$/, '');

export const withVersion = (template: string, version: string) => template.replaceAll('{version}', version);

/** Maps what the browser asks for to a version's folder. */
export class Rewrite {
  /** The prefixes of `indexRouting`, with no final slash. */
  readonly pages: string[];
  private readonly index: [string, string][];
  private readonly files: [string, string][];

  constructor({ rewrite }: FrontendGrayConfig) {
    this.index = longestFirst(rewrite?.indexRouting ?? {});
    this.files = longestFirst(rewrite?.fileRouting ?? {});
    this.pages = this.index.map(([prefix]) => unslashed(prefix));
  }

  target(target: string, kind: RequestKind, version: string): string {
    if (kind === 'call') return target;
    const path = pathOf(target);
    const query = target.slice(path.length);
    const page = kind === 'file' ? undefined : this.index.find(([prefix]) => `${path}/`.startsWith(prefix));
    if (page) return withVersion(page[1], version) + (page[1].includes('?') ? '' : query);

    const [prefix, folder] = this.files.find(([start]) => hasPathPrefix(path, start)) ?? [];
    if (prefix === undefined || folder === undefined) return target;
    if (TRAVERSAL.test(path)) throw new Failure(400, 'bad-path', "the path leads out of its version's folder");
    return unslashed(withVersion(folder, version)) + (path.slice(unslashed(prefix).length) || '/') + query;
  }
}
