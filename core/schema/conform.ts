import { z } from 'zod';
import { formatPath, isMapping } from './field-problem.js';
import type { FieldPath, FieldProblem, SourceText } from './field-problem.js';
import { likelyWord } from './likely-word.js';

type Schema = z.core.$ZodType;

/** The schema that first looks at the value, under any wrappers. */
function innermost(schema: Schema): z.core.$ZodTypes {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if ('innerType' in def) return innermost(def.innerType);
  if (def.type === 'pipe') return innermost(def.in._zod.def.type === 'transform' ? def.out : def.in);
  return def.type === 'lazy' ? innermost(def.getter()) : (schema as z.core.$ZodTypes);
}

/** Reads a value the way its schema means it. YAML guesses types from spelling; the schema knows them. */
export class Conformer {
  /** Keys that the schema does not have. */
  readonly problems: FieldProblem[] = [];
  /** A misspelt key is read as the likely one, so it is one mistake and its value is still checked. */
  private readonly misspelt = new Map<string, string>();

  constructor(private readonly sourceText?: SourceText) {}

  /** A path into the conformed value, with its keys as the user spelt them. */
  asWritten(path: FieldPath): FieldPath {
    return path.reduce<FieldPath>(
      (above, key) => [...above, this.misspelt.get(formatPath([...above, key])) ?? key],
      [],
    );
  }

  conform(schema: Schema, value: unknown, path: FieldPath): unknown {
    const { def } = innermost(schema)._zod;
    switch (def.type) {
      case 'string':
        return this.asText(value, path);
      case 'enum':
      case 'literal': {
        const allowed: unknown[] = def.type === 'enum' ? Object.values(def.entries) : def.values;
        const readings = [value, this.asText(value, path), asNumber(value), asBoolean(value)];
        return readings.find((reading) => allowed.includes(reading)) ?? value;
      }
      case 'number':
        return asNumber(value);
      case 'boolean':
        return asBoolean(value);
      case 'array':
        return Array.isArray(value) ? value.map((item, i) => this.conform(def.element, item, [...path, i])) : value;
      case 'record':
        if (!isMapping(value)) return value;
        return Object.fromEntries(
          Object.entries(value).map(([key, item]) => [key, this.conform(def.valueType, item, [...path, key])]),
        );
      case 'object':
        return isMapping(value) ? this.fields(def, value, path) : value;
      case 'union': {
        const option = this.optionFor(def, value, path);
        return option ? this.conform(option, value, path) : value;
      }
      default:
        return value;
    }
  }

  /** Without the source, 2 may have been `00000002`, so it stays a number and the schema refuses it. */
  private asText(value: unknown, path: FieldPath): unknown {
    return typeof value === 'number' || typeof value === 'boolean' ? (this.sourceText?.(path) ?? value) : value;
  }

  private fields({ shape, catchall }: z.core.$ZodObjectDef, value: Record<string, unknown>, path: FieldPath): unknown {
    const known = Object.keys(shape);
    const fields = new Map<string, unknown>();
    for (const [written, item] of Object.entries(value)) {
      const at = [...path, written];
      let key = written;
      if (!known.includes(written) && catchall?._zod.def.type === 'never') {
        const likely = likelyWord(written, known);
        const fix = likely === undefined ? `the fields here are ${known.join(', ')}` : `did you mean "${likely}"?`;
        this.problems.push({ path: at, message: known.length > 0 ? `unknown field; ${fix}` : 'unknown field' });
        if (likely === undefined || Object.hasOwn(value, likely) || fields.has(likely)) continue;
        this.misspelt.set(formatPath([...path, likely]), written);
        key = likely;
      }
      const schema = known.includes(key) ? shape[key] : catchall;
      // As in Kubernetes, a key with nothing after it is a key left out.
      if (schema && item === null && !z.safeParse(schema, null).success) continue;
      fields.set(key, schema ? this.conform(schema, item, at) : item);
    }
    return Object.fromEntries(fields);
  }

  private optionFor(def: z.core.$ZodUnionDef, value: unknown, path: FieldPath): Schema | undefined {
    const { options } = def;
    if ('discriminator' in def && typeof def.discriminator === 'string') {
      const key = def.discriminator;
      return options.find((option) => isMapping(value) && option._zod.propValues?.[key]?.has(value[key] as string));
    }
    const fitsOnceConformed = (option: Schema) => {
      const trial = new Conformer(this.sourceText);
      return z.safeParse(option, trial.conform(option, value, path)).success && trial.problems.length === 0;
    };
    const alike = options.filter(
      (option) => innermost(option)._zod.def.type === (Array.isArray(value) ? 'array' : typeof value),
    );
    return (
      options.find((option) => z.safeParse(option, value).success) ??
      options.find(fitsOnceConformed) ??
      (alike.length === 1 ? alike[0] : undefined)
    );
  }
}

function asNumber(value: unknown): unknown {
  return typeof value === 'string' && /^\s*[+-]?(?:\d+(?:\.\d*)?|\.\d+)\s*$/.test(value) ? Number(value) : value;
}

/** kubectl reads YAML 1.1, in which `yes` and `off` are booleans too. */
function asBoolean(value: unknown): unknown {
  if (typeof value !== 'string' || !/^(?:true|yes|on|false|no|off)$/i.test(value)) return value;
  return /^(?:true|yes|on)$/i.test(value);
}
