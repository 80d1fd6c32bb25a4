import { Ajv } from 'ajv';
import type { Options } from 'ajv';
import draft4 from 'ajv-draft-04';
import { RE2JS } from 're2js';
import { messageOf } from '../../kit/index.js';
import { isObject } from '../../kit/ai/index.js';
import { CodedFailure } from './coded-failure.js';

export interface Validator {
  /** The schema, for the model to read. */
  text: string;
  /** What is wrong with a piece of JSON, if anything. */
  problemWith(json: string): string | undefined;
}

function linearPattern(source: string) {
  const pattern = RE2JS.compile(RE2JS.translateRegExp(source), RE2JS.LOOKBEHINDS);
  // Ajv tells patterns apart by their text.
  return { test: (text: string) => pattern.test(text), toString: () => source };
}

const options: Options = {
  // The drafts allow unknown keywords, and schemas from API descriptions have many.
  strict: false,
  logger: false,
  validateFormats: false,
  ownProperties: true,
  // So that 19.99 is a multiple of 0.01.
  multipleOfPrecision: 9,
  code: { regExp: Object.assign(linearPattern, { code: 'linearPattern' }) },
};

function parsed(written: unknown): unknown {
  try {
    return typeof written === 'string' ? JSON.parse(written) : written;
  } catch (error) {
    throw new CodedFailure(1001, `jsonSchema is not valid JSON: ${messageOf(error)}`);
  }
}

/** `written` is a schema, or JSON text that holds one. Throws a CodedFailure. Nothing is fetched for a `$ref`. */
export function compileValidator(written: unknown, draft: 4 | 7): Validator {
  const whole = parsed(written);
  if (!isObject(whole)) throw new CodedFailure(1001, 'jsonSchema is not a JSON object');
  // The flags choose the draft. Ajv's own `$async` would make every answer pass.
  const { $schema, $async, ...schema } = whole;
  const ajv = draft === 4 ? new draft4.default(options) : new Ajv(options);
  try {
    const validate = ajv.compile(schema);
    return {
      text: JSON.stringify(whole),
      problemWith(json) {
        if (validate(JSON.parse(json))) return undefined;
        const errors = validate.errors!.slice(0, 5).map(({ instancePath, message = '', params }) => {
          const detail: unknown = params.additionalProperty ?? params.allowedValues;
          return `${instancePath || 'the value'} ${message}${detail === undefined ? '' : `: ${JSON.stringify(detail)}`}`;
        });
        return errors.join('; ').slice(0, 1000);
      },
    };
  } catch (error) {
    throw new CodedFailure(1002, `jsonSchema is not a draft ${draft} schema that can be used: ${messageOf(error)}`);
  }
}
