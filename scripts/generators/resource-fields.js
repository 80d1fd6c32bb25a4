// The field tables of docs/resources.md.
import { conditionSchema } from '../../dist/core/lanes/condition-schema.js';
import { resourceSchemas } from '../../dist/core/lanes/resources.js';
import { fieldTable } from './field-table.js';

const file = 'docs/resources.md';

export default () => [
  ...Object.entries(resourceSchemas).map(([kind, schema]) => ({
    file,
    section: kind,
    content: fieldTable(schema.shape.spec, { stopAt: ['match.all', 'match.any', 'stickyBy'] }),
  })),
  { file, section: 'condition', content: fieldTable(conditionSchema) },
];
