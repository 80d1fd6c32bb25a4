// docs/annotations.md, from the declarations in sidecar/gateway/ingress/annotations.
import { families } from '../../dist/sidecar/gateway/ingress/annotations/families.js';
import { PREFIXES } from '../../dist/sidecar/gateway/ingress/annotations/read-annotations.js';
import { VARIABLES } from '../../dist/sidecar/gateway/ingress/annotations/template.js';
import { unsupported } from '../../dist/sidecar/gateway/ingress/annotations/unsupported.js';

const code = (text) => `\`${text}\``;
const table = (head, rows) =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

const SCOPES = {
  route: '',
  host: 'Applies to every route of the host, in any Ingress.',
  service: 'Also applies to other Ingresses with the same Service and port, unless they set it themselves.',
};

function section({ title, scope, guards, notes = '', keys }) {
  const rows = Object.entries(keys).map(([name, key]) => [
    code(name),
    key.type.name,
    key.default ? code(key.default) : '',
    key.doc,
  ]);
  const remarks = [SCOPES[scope], guards && 'This is an access rule.', notes.replaceAll('\n', ' ')]
    .filter(Boolean)
    .join(' ');
  return `## ${title}\n\n${table(['Annotation', 'Value', 'Default', 'Meaning'], rows)}\n\n${remarks}`;
}

const refusal = ({ guards }) => (!guards ? 'no' : guards.test('true') ? 'yes' : 'if it restricts access');

const content = `<!-- Written by "npm run generate", from sidecar/gateway/ingress/annotations. -->

# Ingress annotations

The [gateway](gateway.md) takes every annotation under any of these prefixes: ${PREFIXES.map(code).join(', ')}. Where the products differ, the prefix decides.

An empty value counts as none. A list is written with commas. A mistake turns off all the annotations of its section and is [reported](gateway.md#mistakes); in an access rule, it makes the route refuse traffic.

Where a value may hold variables, they are ${VARIABLES.map(code).join(', ')}.

${Object.values(families).map(section).join('\n\n')}

## Not supported

These are reported, as is any other name under the three prefixes.

${table(
  ['Annotation', 'Instead', 'Route refuses traffic'],
  unsupported.map((each) => [each.names.map(code).join(', '), each.advice.replaceAll('*', '\\*'), refusal(each)]),
)}
`;

export default () => [{ file: 'docs/annotations.md', content }];
