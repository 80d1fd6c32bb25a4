import { isCollection, isMap, isNode, isScalar, isSeq, parseDocument, stringify, visit } from 'yaml';
import type { Document, Node } from 'yaml';
import type { Change } from './changes.js';

const keyText = (key: unknown) => (isScalar(key) ? key.value : key);

/** Writes out aliases and `<<`, so that a change to one place shows in no other. */
function unshare(document: Document): void {
  visit(document, {
    Alias(_, alias) {
      const copy = alias.resolve(document)!.clone() as Node;
      visit(copy, {
        Value(_, node) {
          delete node.anchor;
        },
      });
      return copy;
    },
  });
  visit(document, {
    Map(_, map) {
      for (let merge; (merge = map.items.find(({ key }) => keyText(key) === '<<'));) {
        map.items.splice(map.items.indexOf(merge), 1);
        for (const parent of isSeq(merge.value) ? merge.value.items : [merge.value]) {
          const inherited = isMap(parent) ? parent.items : [];
          map.items.push(...inherited.filter(({ key }) => !map.items.some((own) => keyText(own.key) === keyText(key))));
        }
      }
    },
  });
}

/**
 * A document as YAML, with changes. Comments stay, and so does the spelling of every value: kubectl reads `0644` and
 * `on` otherwise than this parser, and must go on reading what the user wrote.
 */
export function rewriteYaml(original: Document.Parsed, changes: readonly Change[]): string {
  const document = original.clone() as Document;
  document.setSchema('1.2', { schema: 'failsafe', merge: false });
  visit(document, {
    Scalar(_, scalar) {
      if (typeof scalar.value === 'string') return;
      scalar.value = scalar.source || 'null';
      delete scalar.addToJSMap;
    },
  });
  if (changes.length > 0) unshare(document);

  for (const change of changes) {
    const parent = document.getIn(change.path.slice(0, -1), true);
    const key = change.path.at(-1)!;
    if (!isCollection(parent)) continue;
    if (change.op === 'remove') {
      parent.delete(key);
      continue;
    }
    const text = stringify(change.value, { version: '1.1', aliasDuplicateObjects: false, lineWidth: 0 });
    const node = parseDocument(text, { schema: 'failsafe' }).contents;
    if (change.op === 'add' && isSeq(parent)) parent.items.splice(key as number, 0, node);
    else parent.set(key, node);
  }
  if (isNode(document.contents)) document.contents.spaceBefore = false;
  return document.toString({ lineWidth: 0, directives: false });
}
