const FENCE = /^```/;
/** In a line's indentation, or after its first key. */
const ODD_SPACE = /^[ -]*(?:[\w./-]+:)?([\u00a0\u2000-\u200b\u202f\u3000])/;
const WIDE_COLON = /^[ -]*[\w./-]+\uff1a/;
const MAX_LINE = 1024;

/**
 * What a web page, a chat or an input method left in the line at `offset`. It looks right in an editor, and the parser's
 * own message would not point to it.
 */
export function pasteSlipAt(text: string, offset: number): string | undefined {
  const around = Math.max(0, offset - MAX_LINE);
  const start = around + text.slice(around, offset).lastIndexOf('\n') + 1;
  const line = text.slice(start, start + MAX_LINE);
  if (FENCE.test(line)) return 'this line of ``` is Markdown, not YAML; remove it';
  if (WIDE_COLON.test(line)) return 'this key ends in a full-width colon; type ": " in its place';
  const space = ODD_SPACE.exec(line)?.[1];
  if (space === undefined) return undefined;
  const code = space.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0');
  return `this line has U+${code}, which only looks like a space; replace each one with a plain space`;
}
