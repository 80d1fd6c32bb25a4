import { isUtf8 } from 'node:buffer';
import { Failure } from '../../kit/index.js';
import type { Headers } from '../../kit/index.js';
import { asArray, asObject, asString, filterWhole, formatJson, mediaType } from '../../kit/ai/index.js';
import type { Place, WordMatcher } from '../../kit/ai/index.js';
import { denyFilter, refuseWords } from './filters.js';
import { editAt, editAsync, editJsonText, editUnescaped, editValues, holdsJson, MAX_NESTING } from './edit-text.js';
import { JsonTextFilter } from './json-text-filter.js';
import type { Masks } from './masks.js';
import { inScope, isOpenAiRequest, requestConversation } from './scope.js';
import type { Scope } from './scope.js';

export interface RequestToMask {
  headers: Headers;
  body: Buffer;
  /** Undefined when the body is not JSON. */
  json: unknown;
}

/** Refuses text in an encoding in which the words would not be recognised. */
export function requireUtf8(headers: Headers, body: Buffer, failure: Failure): void {
  const charset = /;\s*charset="?([\w-]+)/i.exec(headers.get('content-type') ?? '')?.[1] ?? 'utf-8';
  const utf16 = (body[0] === 0xff && body[1] === 0xfe) || (body[0] === 0xfe && body[1] === 0xff);
  const ascii = !/^utf-?(?:7|16|32)/i.test(charset) && body.every((byte) => byte < 0x80);
  if (utf16 || (!/^utf-?8$/i.test(charset) && !ascii)) throw failure;
}

const notUtf8 = new Failure(415, 'body-encoding', 'the request body must be in UTF-8 to be inspected');

/** Gives the body to send on. Throws Denied, or a Failure for a body that cannot be inspected. */
export async function maskRequest(
  { headers, body, json }: RequestToMask,
  scope: Scope,
  words: WordMatcher,
  masks: Masks,
): Promise<Buffer> {
  const edit = (text: string) => {
    refuseWords(words, text);
    return masks.apply(text);
  };
  const maskJson = async (text: string, depth: number): Promise<string> => {
    const masked = await editAsync(
      (each) => editJsonText(text, each),
      (value, key) => maskValue(value, key, depth + 1),
    );
    return editAsync(
      (each) => editUnescaped(masked, each),
      (plain) => masks.applyAcrossValues(plain),
    );
  };
  const maskValue = (text: string, key?: Place['key'], depth = 0): Promise<string> => {
    if (depth > MAX_NESTING || !holdsJson(text)) return edit(text);
    // Providers parse a tool call's arguments. Other JSON in a message is text to the model, and so it is to the rules.
    if (key === 'arguments') return maskJson(text, depth);
    editValues(text, (value) => {
      refuseWords(words, value);
      return value;
    });
    return editAsync((each) => editUnescaped(text, each), edit);
  };
  const type = mediaType(headers);

  if (json === undefined) {
    // A more lenient parser upstream might read a conversation that was never inspected here.
    const meantAsJson = /[/+]json$/.test(type) || /^[\s\0\ufffd]*\{/.test(body.toString('utf8', 0, 1024));
    if (meantAsJson && body.length > 0 && (!scope.raw || body.includes(0))) {
      throw new Failure(400, 'invalid-request', 'the request body is not JSON in UTF-8');
    }
    if (!scope.raw) return body;
    requireUtf8(headers, body, notUtf8);
    const text = body.toString();
    if (meantAsJson) filterWhole(new JsonTextFilter(denyFilter(words)), text);
    const isForm = type === 'application/x-www-form-urlencoded';
    const masked = await (isForm ? editAsync((each) => editForm(text, each), edit) : edit(text));
    if (masked === text) return body;
    if (!isUtf8(body)) throw notUtf8;
    return Buffer.from(masked);
  }

  if (!isUtf8(body)) throw notUtf8;
  requireUtf8(headers, body, notUtf8);
  if ((scope.openai || scope.raw) && isOpenAiRequest(json)) {
    // The model reads a message's parts as one text.
    for (const message of asArray(json.messages)) {
      const parts = asArray(asObject(message).content);
      if (parts.length > 1) refuseWords(words, parts.map((part) => asString(asObject(part).text)).join(''));
    }
  }
  if (scope.raw) {
    refuseWords(words, body.toString());
    return Buffer.from(await maskJson(body.toString(), 0));
  }
  if (!scope.openai && scope.selectors.length === 0) return body;
  const document = { holder: [json], key: 0 };
  const spoken = isOpenAiRequest(json) ? requestConversation(json) : [];
  const places = [...inScope(scope, document, spoken)];
  await editAsync((each) => places.forEach((place) => editAt(place, each)), maskValue);
  // Written anew even when nothing changed: of a repeated key, the upstream gets only the value that was inspected.
  return Buffer.from(formatJson(document.holder[0]));
}

function editForm(form: string, edit: (text: string) => string): string {
  return form.replace(/[^&=]+/g, (part) => {
    const text = new URLSearchParams(`=${part}`).get('')!;
    const edited = edit(text);
    return edited === text ? part : encodeURIComponent(edited);
  });
}
