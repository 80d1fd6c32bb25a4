import { pipeline, Transform } from 'node:stream';
import { codingOf, fail, Failure, received, ResponseFilter } from '../../kit/index.js';
import type { Flow, Headers, ResponseHead, Source } from '../../kit/index.js';
import { HtmlInjector } from './html-injector.js';
import type { Snippets } from './html-injector.js';

export function isShown({ status, headers }: ResponseHead): boolean {
  const hasContent = status !== 204 && status !== 205 && (status < 300 || status >= 400);
  return hasContent && !/^attachment/i.test(headers.get('content-disposition') ?? '');
}

function isEditable(head: ResponseHead): boolean {
  const type = head.headers.get('content-type') ?? '';
  return isShown(head) && head.status !== 206 && /^text\/html\b/i.test(type) && !/utf-(?:16|32)/i.test(type);
}

/** Adds snippets to an HTML response. A compressed one is decompressed, edited and compressed again, as it streams. */
export class InjectFilter extends ResponseFilter {
  private injector: HtmlInjector | undefined;
  private decoder: Transform | undefined;
  private trailers: Headers | undefined;

  constructor(
    private readonly flow: Flow,
    private readonly snippets: Snippets,
  ) {
    super(flow.exchange);
  }

  override start(head: ResponseHead, source?: Source): void {
    const coding = isEditable(head) ? codingOf(head.headers.get('content-encoding')) : undefined;
    if (coding) {
      for (const name of ['content-length', 'content-md5', 'content-digest', 'accept-ranges']) {
        head.headers.delete(name);
      }
    }
    const injector = coding && received(this.flow).method !== 'HEAD' ? new HtmlInjector(this.snippets) : undefined;
    this.injector = injector;
    if (!injector || !coding || coding === 'identity') {
      this.next.start(head, source);
      return;
    }

    const decoder = coding.decoder().on('drain', () => source?.resume());
    this.decoder = decoder;
    const editor = new Transform({
      transform: (chunk: Buffer, _, done) => done(null, injector.write(chunk)),
      flush: (done) => done(null, injector.end()),
    });
    const encoder = pipeline(decoder, editor, coding.encoder(), (error) => {
      if (error) {
        fail(this.exchange, new Failure(502, 'upstream-malformed', `cannot decompress the page: ${error.message}`));
      }
    });
    this.exchange.onDone(() => decoder.destroy());
    this.next.start(head, { resume: () => encoder.resume() });
    encoder.on('data', (chunk: Buffer) =>
      this.guarded(() => {
        if (!this.next.write(chunk)) encoder.pause();
      }),
    );
    encoder.on('end', () => this.guarded(() => this.next.end(this.trailers)));
  }

  override write(chunk: Buffer): boolean {
    if (this.decoder) return this.decoder.write(chunk);
    const edited = this.injector?.write(chunk) ?? chunk;
    return edited.length === 0 || this.next.write(edited);
  }

  override end(trailers?: Headers): void {
    this.trailers = trailers;
    if (this.decoder) {
      this.decoder.end();
      return;
    }
    const rest = this.injector?.end();
    if (rest?.length) this.next.write(rest);
    this.next.end(trailers);
  }

  private guarded(step: () => void): void {
    try {
      step();
    } catch (error) {
      fail(this.exchange, error);
    }
  }
}
