import { Kind, OperationTypeNode, parse } from 'graphql/language/index.js';
import { stripIgnoredCharacters } from 'graphql/utilities/stripIgnoredCharacters.js';
import { isMapping, pathOf } from '../../kit/index.js';
import type { RequestHead } from '../../kit/index.js';

const MAX_TOKENS = 20_000;
const PARAMETERS = ['query', 'variables', 'operationName', 'extensions'];

const decoder = new TextDecoder('utf-8', { fatal: true });

function sorted(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(sorted);
  if (!isMapping(value)) return value;
  return Object.fromEntries(
    Object.keys(value)
      .sort()
      .map((key) => [key, sorted(value[key])]),
  );
}

/** Parsing rounds a long number and drops a repeated key, though a server may not. Then the text is kept as well. */
function readJson(text: string): { value: unknown; exactly: string | undefined } {
  const value: unknown = JSON.parse(text);
  const bare = (json: string) => json.replace(/\s+/g, '');
  return { value, exactly: bare(JSON.stringify(value)) === bare(text) ? undefined : text };
}

function fieldsOf({ method, headers }: RequestHead, search: URLSearchParams, body: Buffer) {
  if (method === 'GET') {
    if (body.length > 0 || PARAMETERS.some((name) => search.getAll(name).length > 1)) return undefined;
    const [query, variables, operationName, extensions] = PARAMETERS.map((name) => search.get(name) || undefined);
    const parsed = variables === undefined ? undefined : readJson(variables);
    return { value: { query, variables: parsed?.value, operationName, extensions }, exactly: parsed?.exactly };
  }
  // Servers differ in whether the address or the body decides.
  if (PARAMETERS.some((name) => search.has(name)) || headers.get('content-encoding') !== undefined) return undefined;
  const type = headers.get('content-type')?.split(';')[0]!.trim().toLowerCase();
  if (type === 'application/graphql') return { value: { query: decoder.decode(body) }, exactly: undefined };
  return type === 'application/json' ? readJson(decoder.decode(body)) : undefined;
}

export interface Operation {
  /** Equal for requests that ask the same, however they are laid out. */
  identity: unknown[];
  /** The rest of the query string, which may say who is asking. */
  parameters: string[];
}

/** Undefined unless the request is certain to hold nothing but queries. */
export function readOperation(request: RequestHead, body: Buffer): Operation | undefined {
  const path = pathOf(request.target);
  const queryString = request.target.slice(path.length + 1);
  try {
    // Bytes that are not UTF-8 would all be read as one character. This throws on them.
    decodeURIComponent(queryString);
    const fields = fieldsOf(request, new URLSearchParams(queryString), body);
    if (!fields || !isMapping(fields.value)) return undefined;
    const { query, variables, operationName, ...rest } = fields.value;
    if (typeof query !== 'string') return undefined;

    const { definitions } = parse(query, { noLocation: true, maxLexicalTokens: MAX_TOKENS });
    const operations = definitions.filter((definition) => definition.kind === Kind.OPERATION_DEFINITION);
    if (operations.length === 0 || operations.some(({ operation }) => operation !== OperationTypeNode.QUERY)) {
      return undefined;
    }
    return {
      identity: [
        path,
        stripIgnoredCharacters(query),
        sorted(variables ?? {}),
        operationName ?? '',
        sorted(rest),
        fields.exactly,
      ],
      parameters: queryString.split('&').filter((pair) => pair !== '' && !PARAMETERS.includes(pair.split('=')[0]!)),
    };
  } catch {
    // The request passes uncached, and the GraphQL server tells the client what is wrong with it.
    return undefined;
  }
}
