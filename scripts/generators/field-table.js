// Turns a zod schema into a Markdown table of its fields.
import { z } from 'zod';

const typeNames = { string: 'text', integer: 'whole number', object: 'mapping', array: 'list' };

const code = (value) => `\`${typeof value === 'string' && value !== '' ? value : JSON.stringify(value)}\``;

/** `rows` are lists of cells, each of them Markdown. */
export function markdownTable(headings, rows) {
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|').replaceAll('\n', ' ')).join(' | ')} |`;
  return [headings, headings.map(() => '---'), ...rows].map(line).join('\n');
}

const formsOf = (field) => field.anyOf ?? field.oneOf;

/** zod bounds every integer by what a double can hold, which tells a reader nothing. */
function rangeOf({ minimum, maximum }) {
  const [low, high] = [minimum, maximum].map((end) => (Math.abs(end) < Number.MAX_SAFE_INTEGER ? end : undefined));
  if (low === undefined) return high === undefined ? '' : `, up to ${high}`;
  return high === undefined ? `, from ${low}` : `, ${low} to ${high}`;
}

function typeOf(field) {
  if (field.title) return field.title;
  if (field.const !== undefined) return code(field.const);
  if (field.enum) return field.enum.map(code).join(', ');
  if (formsOf(field)) return [...new Set(formsOf(field).map(typeOf))].join(' or ');
  if (field.type === 'array' && field.items) return `list of ${typeOf(field.items).replace(/^mapping$/, 'mappings')}`;
  return `${typeNames[field.type] ?? field.type ?? 'any'}${rangeOf(field)}`;
}

function rowsOf(schema, prefix, stopAt) {
  if (schema.title === 'credential') return [];
  if (formsOf(schema)) return formsOf(schema).flatMap((form) => rowsOf(form, prefix, stopAt));
  if (schema.items) return rowsOf(schema.items, `${prefix}[]`, stopAt);
  if (schema.additionalProperties && !schema.properties)
    return rowsOf(schema.additionalProperties, `${prefix}.*`, stopAt);
  return Object.entries(schema.properties ?? {}).flatMap(([key, field]) => {
    const name = prefix ? `${prefix}.${key}` : key;
    const hasDefault = field.default !== undefined && JSON.stringify(field.default) !== '{}';
    const fallback = hasDefault ? code(field.default) : schema.required?.includes(key) ? 'required' : '';
    const row = [code(name), typeOf(field), fallback, field.description ?? ''];
    return [row, ...(stopAt.includes(name) ? [] : rowsOf(field, name, stopAt))];
  });
}

/**
 * One row a field, nested ones too, with the text of its `.describe()`. `.meta({ title })` names a field's type. The
 * fields inside those that `stopAt` names are left for another table.
 */
export function fieldTable(schema, { stopAt = [] } = {}) {
  const rows = rowsOf(z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' }), '', stopAt);
  const distinct = new Map(rows.map((row) => [row.join('\n'), row]));
  return markdownTable(['Field', 'Type', 'Default', 'Meaning'], [...distinct.values()]);
}
