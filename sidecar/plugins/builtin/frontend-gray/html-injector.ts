import { Tokenizer } from 'htmlparser2';
import type { TokenizerCallbacks } from 'htmlparser2';

/** HTML to add, in the order of its places in a page. */
export type Snippets = [headFirst: string, headLast: string, bodyFirst: string, bodyLast: string];

// Each place is named by how many snippets are in the page once it has been passed.
const HEAD_FIRST = 1;
const HEAD_LAST = 2;
const BODY_FIRST = 3;
const BODY_LAST = 4;
const IN_HEAD = new Set(['base', 'link', 'meta', 'noscript', 'script', 'style', 'template', 'title']);
/** What is inside these says nothing of where the head ends. */
const OPAQUE = new Set(['noscript', 'template', 'script', 'style', 'title']);
/** This much of an unfinished tag is held back, so that something can still be put before it. */
const MAX_HELD = 32;

const ignore = () => undefined;

/**
 * Adds snippets to a page as it streams past, and changes nothing else. Each character is one byte, so any encoding
 * that has ASCII in it will do. Tags in comments and scripts are not tags, and a page may leave its own out.
 */
export class HtmlInjector {
  private readonly tokenizer: Tokenizer;
  /** The input from `offset` on, which has not been given out yet. */
  private input = '';
  private offset = 0;
  private output = '';
  private placed = 0;
  private tag = '';
  private opaqueDepth = 0;

  constructor(private readonly snippets: Snippets) {
    const callbacks: TokenizerCallbacks = {
      onopentagname: (start, end) => this.opening(this.name(start, end), start - 1),
      onopentagend: (end) => this.opened(end + 1),
      onselfclosingtag: (end) => this.opened(end + 1),
      onclosetag: (start, end) => this.closing(this.name(start, end), start - 2),
      onattribdata: ignore,
      onattribentity: ignore,
      onattribend: ignore,
      onattribname: ignore,
      oncdata: ignore,
      oncomment: ignore,
      ondeclaration: ignore,
      onend: ignore,
      onprocessinginstruction: ignore,
      ontext: ignore,
      ontextentity: ignore,
    };
    this.tokenizer = new Tokenizer({ decodeEntities: false }, callbacks);
  }

  write(chunk: Buffer): Buffer {
    const text = chunk.toString('latin1');
    this.input += text;
    if (!this.finished) this.tokenizer.write(text);
    const open = this.input.lastIndexOf('<');
    const unfinished = open >= 0 && this.input.length - open <= MAX_HELD && !this.input.includes('>', open);
    this.release(this.offset + (unfinished ? open : this.input.length));
    return this.take();
  }

  end(): Buffer {
    this.release(Infinity);
    this.place(BODY_LAST, this.offset);
    return this.take();
  }

  private get finished(): boolean {
    return this.snippets.slice(this.placed).every((snippet) => snippet === '');
  }

  /** Empty for a name so long that its start has gone out. */
  private name(start: number, end: number): string {
    return start < this.offset ? '' : this.input.slice(start - this.offset, end - this.offset).toLowerCase();
  }

  private opening(name: string, at: number): void {
    this.tag = name;
    if (this.opaqueDepth > 0 || name === 'html' || name === 'head' || at < this.offset) return;
    if (IN_HEAD.has(name)) this.place(HEAD_FIRST, at);
    else if (name === 'body') this.place(HEAD_LAST, at);
    else this.place(BODY_FIRST, at);
  }

  private opened(after: number): void {
    if (OPAQUE.has(this.tag)) {
      if (this.placed < BODY_FIRST) this.opaqueDepth++;
      return;
    }
    if (this.opaqueDepth > 0) return;
    if (this.tag === 'head') this.place(HEAD_FIRST, after);
    else if (this.tag === 'body') this.place(BODY_FIRST, after);
  }

  private closing(name: string, at: number): void {
    if (OPAQUE.has(name)) {
      this.opaqueDepth = Math.max(this.opaqueDepth - 1, 0);
      return;
    }
    if (this.opaqueDepth > 0 || at < this.offset) return;
    if (name === 'head') this.place(HEAD_LAST, at);
    else if (name === 'body' || name === 'html') this.place(BODY_LAST, at);
  }

  /** Puts in every snippet up to the `count`th that is not in yet. */
  private place(count: number, at: number): void {
    if (count <= this.placed) return;
    this.release(at);
    this.output += Buffer.from(this.snippets.slice(this.placed, count).join('')).toString('latin1');
    this.placed = count;
  }

  private release(upTo: number): void {
    const part = this.input.slice(0, Math.max(upTo - this.offset, 0));
    this.output += part;
    this.input = this.input.slice(part.length);
    this.offset += part.length;
  }

  private take(): Buffer {
    const bytes = Buffer.from(this.output, 'latin1');
    this.output = '';
    return bytes;
  }
}
