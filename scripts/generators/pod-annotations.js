// The table of annotations in docs/injection.md.
import { annotations, PREFIX } from '../../dist/injector/annotations.js';

export default () => {
  const rows = Object.entries(annotations).map(
    ([name, { help, default: fallback }]) =>
      `| \`${PREFIX}${name}\` | ${fallback ? `\`${fallback}\`` : ''} | ${help} |`,
  );
  const content = ['| Annotation | Default | Meaning |', '|---|---|---|', ...rows].join('\n');
  return [{ file: 'docs/injection.md', section: 'annotations', content }];
};
