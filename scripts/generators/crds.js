// The CustomResourceDefinitions, for the chart and for plain YAML.
import { stringify } from 'yaml';
import { z } from 'zod';
import { API_GROUP, API_VERSION, resourceSchemas } from '../../dist/core/lanes/resources.js';

const ofCondition = (type, field) => `.status.conditions[?(@.type=="${type}")].${field}`;
const column = (name, jsonPath, more = {}) => ({ name, type: 'string', jsonPath, ...more });
const count = { type: 'integer' };

const kinds = {
  LaneGroup: {
    shortNames: ['lg'],
    columns: [
      column('Services', '.status.services'),
      column('Lanes', '.status.lanes', count),
      column('Instances', '.status.instances', count),
    ],
  },
  Lane: {
    shortNames: ['ln'],
    columns: [
      column('Group', '.spec.group'),
      column('Tag', '.status.tag'),
      column('Enabled', '.status.enabled', { type: 'boolean' }),
      column('Rule', '.status.rule'),
      column('Instances', '.status.instances', count),
      column('Rollout', '.status.rollout'),
    ],
  },
  Plugin: { shortNames: ['lmp'], columns: [column('Type', '.spec.type')] },
};

const open = { 'x-kubernetes-preserve-unknown-fields': true };

/**
 * A JSON Schema as a structural one. The webhook is the judge, so this refuses little: a field that the API server
 * pruned, or a `30%` that it refused, would never reach the webhook to be explained or understood.
 */
function structural({ type, description, properties, required, items, enum: choices, default: fallback }) {
  const common = { description, default: typeof fallback === 'object' ? undefined : fallback };
  if (type === 'array') return { type, ...common, items: structural(items) };
  if (type === 'object') {
    const fields = properties && Object.entries(properties).map(([name, field]) => [name, structural(field)]);
    return { type, ...common, required, properties: fields && Object.fromEntries(fields), ...open };
  }
  // Text without quotes may arrive as a number or a boolean, and a number as text.
  return type === 'boolean' || choices ? { type, ...common, enum: choices } : { ...common, ...open };
}

const text = { type: 'string' };
const condition = {
  type: 'object',
  required: ['type', 'status'],
  properties: {
    ...{ type: text, status: text, reason: text, message: text, observedGeneration: count },
    lastTransitionTime: { type: 'string', format: 'date-time' },
  },
};

function definition([kind, schema]) {
  const plural = `${kind.toLowerCase()}s`;
  const { shortNames, columns } = kinds[kind];
  const openAPIV3Schema = {
    type: 'object',
    description: schema.description,
    required: ['spec'],
    properties: {
      spec: structural(z.toJSONSchema(schema.shape.spec, { io: 'input', unrepresentable: 'any' })),
      status: {
        type: 'object',
        description: 'Written by the controller.',
        properties: { observedGeneration: count, conditions: { type: 'array', items: condition } },
        ...open,
      },
    },
  };
  return {
    apiVersion: 'apiextensions.k8s.io/v1',
    kind: 'CustomResourceDefinition',
    // Removing a definition removes every resource of its kind.
    metadata: { name: `${plural}.${API_GROUP}`, annotations: { 'helm.sh/resource-policy': 'keep' } },
    spec: {
      group: API_GROUP,
      scope: 'Namespaced',
      names: { kind, plural, singular: kind.toLowerCase(), shortNames, categories: ['lanemesh'] },
      versions: [
        {
          name: API_VERSION.split('/')[1],
          served: true,
          storage: true,
          subresources: { status: {} },
          additionalPrinterColumns: [
            ...columns,
            column('Status', ofCondition('Ready', 'reason')),
            column('Age', '.metadata.creationTimestamp', { type: 'date' }),
            column('InForce', ofCondition('InForce', 'status'), { priority: 1 }),
            column('Message', ofCondition('Ready', 'message'), { priority: 1 }),
          ],
          schema: { openAPIV3Schema },
        },
      ],
    },
  };
}

export default () => {
  const documents = Object.entries(resourceSchemas).map((entry) =>
    stringify(definition(entry), { version: '1.1', aliasDuplicateObjects: false, lineWidth: 0 }),
  );
  const content = `# Made by "npm run generate" from core/lanes/resources.ts.\n${documents.join('---\n')}`;
  return [
    { file: 'deploy/plain/crds.yaml', content },
    { file: 'deploy/chart/templates/crds.yaml', content: `{{- if .Values.crds.install }}\n${content}{{- end }}\n` },
  ];
};
