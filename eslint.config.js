import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import importRules from './scripts/import-rules.js';

const tests = ['**/*.test.ts', 'test/**'];

export default defineConfig(
  { ignores: ['dist', '**/target', '.cache'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { eqeqeq: 'error', '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }] },
  },
  {
    files: ['{core,sidecar,injector,controller,sdk,cli}/**/*.{ts,tsx}'],
    ignores: tests,
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      // Indexing inside a counted loop is safe, and the data path cannot afford a check on each access.
      '@typescript-eslint/no-non-null-assertion': 'off',
      // Each of these forms saves a line at the reader's cost.
      curly: ['error', 'multi-line'],
      'no-nested-ternary': 'error',
      'no-sequences': ['error', { allowInParentheses: false }],
      'no-restricted-syntax': [
        'error',
        {
          selector: ':not(ExpressionStatement, ForStatement) > AssignmentExpression',
          message: 'Make the assignment a statement of its own.',
        },
        {
          selector:
            'ObjectExpression > SpreadElement > ObjectExpression, ArrayExpression > SpreadElement > ArrayExpression',
          message: 'Write the members out, without the spread.',
        },
      ],
    },
  },
  {
    files: ['sidecar/plugins/builtin/*/*.ts'],
    ignores: tests,
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            {
              regex: String.raw`^\.\./(?!\.\./kit/(?:[\w-]+/)?index\.js$)`,
              message: "A plugin imports only its own folder and the kit's index files.",
            },
          ],
        },
      ],
    },
  },
  {
    files: ['{sidecar,controller,sdk}/**/browser/**/*.{ts,tsx}'],
    ignores: tests,
    languageOptions: {
      globals: globals.browser,
      parserOptions: { projectService: false, project: 'tsconfig.browser.json' },
    },
  },
  {
    ignores: tests,
    plugins: { lanemesh: { rules: { imports: importRules } } },
    rules: { 'lanemesh/imports': 'error' },
  },
);
